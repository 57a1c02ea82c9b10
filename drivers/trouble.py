"""Why there is no reading."""

from typing import Literal

Problem = Literal[
    "port", "silent", "garbled", "exception", "status", "no-value", "out-of-range", "stuck"
]


class Trouble(Exception):
    """A fixed kind for programs; the cause and its remedy for a person."""

    def __init__(self, problem: Problem, message: str, code: int | None = None) -> None:
        super().__init__(message)
        self.problem = problem
        self.message = message
        self.code = code  # of a Modbus exception reply


def unanswered(unit: int, url: str, *, noise: bool) -> Trouble:
    """No good reply came in time; `noise` says that other bytes did."""
    if noise:
        return Trouble(
            "garbled",
            f"the reply of unit {unit} on {url} is garbled: check the baud rate and parity, "
            "that no two instruments share a unit id, and the termination",
        )
    return Trouble(
        "silent",
        f"unit {unit} on {url} does not answer: check its unit id (`soiling-agent scan` finds "
        "it), power, wiring and baud rate, or raise timeout_seconds",
    )
