"""The simulator's time, and where a client finds it on the wire."""

import struct
from collections.abc import Sequence
from pathlib import Path
from time import monotonic

# Holding registers 0 to 3 of this unit hold the milliseconds since 1970, high word first.
# The id is above any that a scan tries.
CLOCK_UNIT = 250
CLOCK_REGISTERS = 4
LAST_TIME = 7_258_118_400  # the year 2200: the dust is worked out day by day up to the present


class Clock:
    """Runs at the pace of real time, except while something holds it."""

    def __init__(self, start: float) -> None:
        self._time = start
        self._since = monotonic()
        self._holder: object = None

    def now(self) -> float:
        return self._time if self._holder else self._time + monotonic() - self._since

    def hold(self, time: float, holder: object) -> None:
        self._time, self._holder = time, holder

    def release(self, holder: object) -> None:
        if holder is self._holder:
            self._since, self._holder = monotonic(), None


def to_registers(time: float) -> list[int]:
    return list(struct.unpack(">4H", struct.pack(">q", round(time * 1000))))


def from_registers(registers: Sequence[int]) -> float:
    return float(struct.unpack(">q", struct.pack(">4H", *registers))[0] / 1000)


def clock_file(link: Path) -> Path:
    """Holds the URL of the clock for the pseudo-terminal at `link`, which may be unplugged."""
    return link.with_name(f"{link.name}.clock")
