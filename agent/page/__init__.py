"""The page for a phone beside the station, with its figures as JSON and metrics."""
