"""Notices a cell or POA sensor that repeats one value while the light changes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from agent.daemon.gatherer import COMPARED, rounded
from drivers.channel import Channel

STILL_SECONDS, STILL_POLLS = 300, 3
FROZEN_SECONDS = 14 * 3600  # no sun stands still so long, so no other channel need move
DAYLIGHT_POA = 200  # W/m²; in less light, a sensor may rightly stand still
# The other two must have moved meanwhile by this many of the still one's smallest steps, taken
# as a share of its value, and within these bounds. One alone must move by the upper bound.
STEPS, CHANGE = 5, (0.02, 0.1)


@dataclass(frozen=True)
class Stuck:
    channel: str
    value: float


@dataclass
class _Run:
    """Of one unchanged value, with the lowest and highest of the light's channels during it."""

    value: float
    since: float
    low: dict[str, float]
    high: dict[str, float]
    polls: int = 0


class StuckDetector:
    def __init__(self, channels: Mapping[str, Channel]) -> None:
        self.stuck: set[str] = set()  # until their value changes
        self._instruments = {
            name: (channel.settings.bus, channel.unit)
            for name, channel in channels.items()
            if name != "rain" and not channel.counter
        }
        self._runs: dict[str, _Run] = {}
        self._steps = dict.fromkeys(channels, math.inf)
        self._daylight: dict[str, float] = {"poa": DAYLIGHT_POA}  # in each channel's own unit

    def check(self, time: float, values: Mapping[str, float | None]) -> list[Stuck]:
        """Take in a poll. Returns the channels that it shows to be stuck for the first time."""
        light = {name: value for name in COMPARED if (value := values.get(name)) is not None}
        for name in self._instruments:
            run, value = self._runs.get(name), values.get(name)
            if value is not None and (run is None or run.value != value):
                if run:
                    self._steps[name] = min(self._steps[name], abs(value - run.value))
                self._runs[name] = _Run(value, time, dict(light), dict(light))
                self.stuck.discard(name)
        if light.get("poa", 0) > 2 * DAYLIGHT_POA and not self.stuck:
            self._daylight |= {
                n: x * DAYLIGHT_POA / light["poa"] for n, x in light.items() if x > 0
            }
        found = []
        for name in light.keys() & self._runs.keys():
            if name not in self.stuck and self._proves_stuck(name, time, light):
                found += self._freeze(name)
        return found

    def _proves_stuck(self, name: str, time: float, light: dict[str, float]) -> bool:
        run = self._runs[name]
        run.polls += 1
        for other, seen in light.items():
            run.low[other] = min(run.low.get(other, seen), seen)
            run.high[other] = max(run.high.get(other, seen), seen)
        long = run.polls >= STILL_POLLS and abs(time - run.since) >= STILL_SECONDS
        lit = {
            other for other, high in run.high.items() if high > self._daylight.get(other, math.inf)
        }
        if not long or not ("poa" in lit or (name == "poa" and len(lit) == 2)):
            return False
        moved = [other for other in run.high if run.high[other] != run.low[other]]
        if not moved:
            return abs(time - run.since) >= FROZEN_SECONDS
        step = self._steps[name] / abs(run.value) if run.value and len(moved) == 2 else math.inf
        factor = 1 + min(max(STEPS * step, CHANGE[0]), CHANGE[1])
        return all(run.high[o] > factor * abs(run.low[o]) for o in moved)

    def _freeze(self, name: str) -> list[Stuck]:
        """With it goes whatever else of that instrument has stood still as long: a temperature."""
        found = [
            Stuck(other, rounded(run.value))
            for other, run in self._runs.items()
            if self._instruments[other] == self._instruments[name]
            and run.since <= self._runs[name].since
            and other not in self.stuck
        ]
        self.stuck.update(stuck.channel for stuck in found)
        return found
