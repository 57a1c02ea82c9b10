"""One physical model of both cells, fitted to the daily ratio. See docs/best-estimate.md."""
