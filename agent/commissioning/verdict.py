"""One line of `check`."""

from typing import Literal, NamedTuple

Result = Literal["pass", "warn", "fail"]


class Check(NamedTuple):
    name: str
    result: Result
    message: str
    remedy: str | None = None


def failed(name: str, error: object, fallback: str) -> Check:
    """From an error that reads "cause: remedy", as ours do."""
    cause, _, remedy = str(error).rpartition(": ")
    if not cause or " " not in remedy:
        cause, remedy = str(error), fallback
    return Check(name, "fail", cause, remedy)
