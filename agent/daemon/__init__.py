"""The daemon: the sampler polls, and the clerk stores, publishes and orders the analysis."""
