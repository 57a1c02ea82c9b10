"""From wired instruments to a station known to be good: `scan`, `init`, `read` and `check`."""
