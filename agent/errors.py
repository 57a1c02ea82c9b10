"""Errors that reach a person as one message, naming the cause and the fix."""


class Failure(Exception):
    """The work could not be done."""

    exit_code = 1


class BadUsage(Failure):
    """The options or the settings must change before the work can be done."""

    exit_code = 2
