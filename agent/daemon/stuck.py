"""Notices a cell or POA sensor that repeats one value while the light changes."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from agent.daemon.gatherer import COMPARED

STILL_SECONDS, STILL_POLLS = 300, 3
CHANGE = 1.1  # the factor by which both other channels must have moved meanwhile
DAYLIGHT_POA = 200  # W/m²; in less light, a coarse reading may rightly stand still


@dataclass
class _Run:
    """Of one unchanged value, with the lowest and highest of all three channels during it."""

    value: float
    since: float
    polls: int = 0
    low: dict[str, float] = field(default_factory=dict)
    high: dict[str, float] = field(default_factory=dict)


class StuckDetector:
    def __init__(self) -> None:
        self._runs: dict[str, _Run] = {}

    def check(self, time: float, values: Mapping[str, float | None]) -> list[str]:
        """The channels that are stuck, which they stay until their value changes."""
        read = {name: value for name in COMPARED if (value := values.get(name)) is not None}
        stuck = []
        for name, value in read.items():
            run = self._runs.get(name)
            if run is None or run.value != value:
                self._runs[name] = _Run(value, time, 1, dict(read), dict(read))
                continue
            run.polls += 1
            for other, seen in read.items():
                run.low[other] = min(run.low.get(other, seen), seen)
                run.high[other] = max(run.high.get(other, seen), seen)
            moved = sum(high > CHANGE * abs(run.low[other]) for other, high in run.high.items())
            long = run.polls >= STILL_POLLS and abs(time - run.since) >= STILL_SECONDS
            if long and moved == 2 and run.high["poa"] > DAYLIGHT_POA:
                stuck.append(name)
        return stuck
