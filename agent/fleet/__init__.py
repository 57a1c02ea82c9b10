"""Every station on a broker, as its messages tell of it."""
