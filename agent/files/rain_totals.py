"""Tells a running total of rain from rain per row, and turns the one into the other."""

import re
from dataclasses import dataclass, field

import numpy as np

from agent.files.cells import Floats, Integers
from agent.files.names import bare, words
from agent.rain import MAX_SILENCE_SECONDS, RainCounter
from agent.times import DAY_SECONDS

HOUR = 3600
MAX_GAP_SECONDS = DAY_SECONDS  # rain during a longer gap in the rows cannot be given a day
_TOTAL_WORDS = r"\b(?:cum\w*|accum\w*|acc|counter|running|today|daily\w*|ytd|year\w*|season\w*)\b"


@dataclass
class Plateaus:
    """A rain column in brief: its runs of one value."""

    parts: list[Floats] = field(default_factory=list)

    def add(self, time: Integers, rain: Floats) -> None:
        """Take the next rows, in order. `time` is the station's standard time."""
        known = ~np.isnan(rain)
        time, rain = time[known], rain[known]
        if len(rain):
            first = np.flatnonzero(np.append(True, rain[1:] != rain[:-1]))
            last = np.append(first[1:], len(rain)) - 1
            self.parts.append(np.array([rain[first], time[first], time[last], last - first + 1]))

    def judge(self, header: str, given: str | None) -> tuple[str | None, int | None]:
        """`interval`, `total`, or None if unclear; and when a daily total starts again."""
        if not self.parts:
            return "interval", None
        value, start, end, rows = np.concatenate(self.parts, axis=1)
        wet, steps = value > 0, np.diff(value)
        if not wet.any():
            return "interval", None

        def share(plateaus: np.ndarray) -> float:
            return float(rows[wet & plateaus].sum() / rows[wet].sum())

        rises, falls = int((steps > 0).sum()), np.flatnonzero(steps < 0)
        climbs = ((steps > 0) & wet[:-1]).any()  # from one wet value to a higher
        lingers = share(rows > 1) > 0.5
        for_hours = share((end - start >= 6 * HOUR) & (rows >= 4)) > 0.5
        for_days = share((end - start > 26 * HOUR) & (rows >= 4)) > 0.5
        hinted = bool(re.search(_TOTAL_WORDS, words(header))) and rows.sum() > 1
        hinted &= (end[-1] - start[0]) / rows.sum() < DAY_SECONDS / 2 or not len(falls)
        reset = None if for_days else _reset_second(end[falls], start[falls + 1])
        if given:
            return given, reset
        if (
            for_days
            or (lingers and value.min() > 50)
            or (not len(falls) and (rises >= 8 or for_hours or hinted))
        ):
            return "total", None
        if reset is not None and lingers and (hinted or (climbs and for_hours)):
            return "total", reset
        only_climbs = len(falls) * 4 < rises and (lingers or rises >= 20 or not len(falls))
        # In a column called just `rain`, steady rain all day is rain per row, as documented.
        steady = (for_hours or (reset is not None and lingers)) and (
            bare(header) != "rain" or climbs
        )
        never_dry = wet.all() and rows.sum() >= 48 and end[-1] - start[0] < rows.sum() * 6 * HOUR
        if (only_climbs and rises >= 3) or never_dry or steady or (hinted and lingers):
            return None, None
        return "interval", None


def _reset_second(before: Floats, after: Floats) -> int | None:
    """The second of the day from which a daily total counts, if nearly all falls are there."""
    if not len(before):
        return None
    before, after = before[:2000], after[:2000]
    # The row stamped on the hour may hold the old day's total or the new one's.
    hours = range(24) if len(before) >= 3 else (0,)
    seconds = [hour * HOUR + past for hour in hours for past in (0, 1)]
    shares = [np.mean((before - s) // DAY_SECONDS < (after - s) // DAY_SECONDS) for s in seconds]
    return seconds[int(np.argmax(shares))] if max(shares) >= 0.9 else None


class TotalToRain:
    """Feed it a total's rows in order, as many at a time as you like."""

    def __init__(self, reset_second: int | None) -> None:
        self._reset = reset_second
        self._counter = RainCounter()
        self._last: tuple[int, float] | None = None  # time and total
        self._clock = 0  # the counter's, on which no night is long enough to make it start afresh

    @property
    def glitches(self) -> int:
        return self._counter.glitches

    def rain(self, time: Integers, totals: Floats, next_total: float) -> Floats:
        """The mm of each row. `next_total` is the reading after these, or NaN."""
        rain = np.full(len(totals), np.nan)
        known = np.flatnonzero(~np.isnan(totals))
        if not len(known):
            return rain
        time, totals = time[known], totals[known]
        then, before = self._last or (time[0] - 2 * MAX_GAP_SECONDS, totals[0])
        earlier, gaps = np.append(before, totals[:-1]), np.diff(time, prepend=then)
        if self._reset is None:
            fallen = self._counted(totals, earlier, gaps, next_total)
        else:
            day = (np.append(then, time) - self._reset) // DAY_SECONDS
            fresh = (np.diff(day) > 0) | (totals < earlier)
            fallen = np.round(totals - np.where(fresh, 0, earlier), 6)
        if self._reset is None:
            fallen[(gaps > MAX_GAP_SECONDS) & ((totals != earlier) | (totals > 0))] = np.nan
        self._last = int(time[-1]), float(totals[-1])
        rain[known] = fallen
        return rain

    def _counted(self, totals: Floats, earlier: Floats, gaps: Integers, after: float) -> Floats:
        """Through the daemon's own counter, which knows spikes, dropouts and resets."""
        fallen = np.zeros(len(totals))
        later = np.append(totals[1:], totals[-1] if np.isnan(after) else after)
        near = (totals != earlier) | (totals != later)
        near[1:] |= near[:-1].copy()
        near[0] = True
        if not self._counter.recent:
            self._counter.update(float(totals[0]), self._clock)
        steps = np.minimum(gaps[near], MAX_SILENCE_SECONDS)
        rows = zip(np.flatnonzero(near).tolist(), later[near].tolist(), steps.tolist(), strict=True)
        for row, total, step in rows:  # it answers for the reading before the one it is given
            self._clock += step
            fallen[row] = self._counter.update(total, self._clock)
        return fallen
