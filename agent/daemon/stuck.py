"""Notices a cell or POA sensor that repeats one value while the light changes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from agent.daemon.gatherer import COMPARED, rounded

STILL_SECONDS, STILL_POLLS = 300, 3
DAYLIGHT_POA = 200  # W/m²; in less light, a sensor may rightly stand still
# Both other channels must have moved meanwhile by this many of the still one's smallest steps,
# which is taken as a share of its value, within these bounds.
STEPS, CHANGE = 5, (0.02, 0.1)


@dataclass(frozen=True)
class Stuck:
    channel: str
    value: float


@dataclass
class _Run:
    """Of one unchanged value, with the lowest and highest of all three channels during it."""

    value: float
    since: float
    low: dict[str, float]
    high: dict[str, float]
    polls: int = 1


class StuckDetector:
    def __init__(self) -> None:
        self.channels: set[str] = set()  # stuck, until their value changes
        self._runs: dict[str, _Run] = {}
        self._steps = dict.fromkeys(COMPARED, math.inf)

    def check(self, time: float, values: Mapping[str, float | None]) -> list[Stuck]:
        """Take in a poll. Returns the channels that it shows to be stuck for the first time."""
        read = {name: value for name in COMPARED if (value := values.get(name)) is not None}
        found = []
        for name, value in read.items():
            run = self._runs.get(name)
            if run is None or run.value != value:
                if run:
                    self._steps[name] = min(self._steps[name], abs(value - run.value))
                self._runs[name] = _Run(value, time, dict(read), dict(read))
                self.channels.discard(name)
            elif name not in self.channels and self._proves_stuck(name, run, time, read):
                self.channels.add(name)
                found.append(Stuck(name, rounded(value)))
        return found

    def _proves_stuck(self, name: str, run: _Run, time: float, read: dict[str, float]) -> bool:
        run.polls += 1
        for other, seen in read.items():
            run.low[other] = min(run.low.get(other, seen), seen)
            run.high[other] = max(run.high.get(other, seen), seen)
        step = self._steps[name] / abs(run.value) if run.value else math.inf
        factor = 1 + min(max(STEPS * step, CHANGE[0]), CHANGE[1])
        moved = sum(high > factor * abs(run.low[other]) for other, high in run.high.items())
        long = run.polls >= STILL_POLLS and abs(time - run.since) >= STILL_SECONDS
        return long and moved == 2 and run.high["poa"] > DAYLIGHT_POA
