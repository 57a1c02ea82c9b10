"""The daily ratio as it looked at the time: its level, noise and steps, with no hindsight.

A finding is published once, so it must not move when more days arrive. The fitted model revises
its past; nothing here looks more than two readings ahead.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from analysis.arrays import Flags, Floats, Integers
from analysis.dirt.readings import LEAST_NOISE, PLAUSIBLE, frozen_days, rain_between_windows
from analysis.inputs import CALIBRATION, SOILED_CELL_WASHED
from analysis.ratio import Series
from analysis.ratio_settings import RatioSettings

BEFORE, AFTER = 5, 3  # readings that make the level on either side of a step
NOISE_READINGS = 60
CLEAN_READINGS = 365
STEP_NOISES = 3.7  # the least step that chance does not give, in a reading's standard deviations
WASH_SHARE = 0.5  # a rise that takes this much of the dirt is a wash; less may be wind


@dataclass(frozen=True)
class Trace:
    """One element a reading. Levels are logarithms of the raw ratio: 0.01 is about 1%."""

    day: Integers  # its index in the Series
    level: Floats
    noise: Floats  # the standard deviation of one reading, lately
    clean: Floats  # the highest that the level has stood in the past year
    start: Floats  # where it stood at the last calibration, or on the first days
    cleaned: Flags  # rain or a logged wash of the soiled cell came since the reading before
    ungauged: Flags  # or rain may have come unmeasured
    calibrated: Flags

    @property
    def recent(self) -> Floats:
        """The level without its noise."""
        return row_quantile(trailing(self.level, BEFORE))


def trace_of(series: Series, settings: RatioSettings) -> Trace:
    usable = (series.raw > 0) & ~frozen_days(series)
    if len(series) and (newest := series.days[-1]) and newest.partial:
        usable[-1] = False
    day = np.flatnonzero(usable)
    level = np.log(series.raw[day])
    plausible = np.abs(level - row_quantile(trailing(level, NOISE_READINGS))) < -np.log(PLAUSIBLE)
    day, level = day[plausible], level[plausible]

    def since_last(flags: Flags) -> Flags:
        return np.diff(np.cumsum(flags)[day], prepend=0) > 0

    rain, untimed = rain_between_windows(series)
    wet = (series.rain > settings.wet_day_mm) | (rain > settings.wet_day_mm)
    # A wash, or rain at an unknown hour, may have come after that day's reading.
    washed = series.logged(SOILED_CELL_WASHED, CALIBRATION)
    wet[1:] |= (washed | wet & untimed)[:-1]
    calibrated = since_last(series.logged(CALIBRATION))

    changes = trailing(np.abs(np.diff(level, prepend=np.nan)), NOISE_READINGS)
    # The upper quartile is steadier than the median, and still blind to steps and glitches.
    noise = np.fmax(row_quantile(changes, 0.75) / (1.15 * np.sqrt(2)), LEAST_NOISE)
    clean, start = np.empty((2, len(day)))
    for part in np.split(np.arange(len(day)), np.flatnonzero(calibrated)):
        if len(part):
            smooth = row_quantile(trailing(level[part], 2 * BEFORE - 1))
            start[part] = smooth[np.minimum(np.arange(len(part)), BEFORE - 1)]
            smooth[: BEFORE - 1] = np.nan
            clean[part] = np.fmax(start[part], np.fmax.reduce(trailing(smooth, CLEAN_READINGS), 1))
    ungauged = since_last(np.isnan(series.rain))
    return Trace(day, level, noise, clean, start, since_last(wet | washed), ungauged, calibrated)


def unlogged_cleanings(trace: Trace, settings: RatioSettings) -> list[tuple[int, float]]:
    """Readings at which most of the dirt left in weather known to be dry, and the rise."""
    before, after, sharp = _steps(trace, trace.level, trace.cleaned | trace.ungauged)
    rise = after - before
    washed = (rise > settings.cleaning_step) & (rise > WASH_SHARE * (trace.clean - before))
    return [(index, float(rise[index])) for index in onsets(sharp & washed, BEFORE)]


def drops(trace: Trace, least: float) -> list[tuple[int, float]]:
    """Readings at which the level fell by `least` or more and stayed down, and the fall."""
    before, after, sharp = _steps(trace, -trace.level, trace.calibrated)
    fall = after - before
    return [(index, float(fall[index])) for index in onsets(sharp & (fall >= least), BEFORE)]


def _steps(trace: Trace, level: Floats, breaks: Flags) -> tuple[Floats, Floats, Flags]:
    """The level before each reading and from it on, and whether it steps up just there.

    Readings across a break do not count. Of two readings the less favourable is taken, so
    that one glitch never makes a step.
    """
    spell = np.cumsum(breaks).astype(float)
    width, own = BEFORE + AFTER, np.arange(len(level))
    around = trailing(np.append(level, np.full(AFTER, np.nan)), width)[own + AFTER - 1]
    spells = trailing(np.append(spell, np.full(AFTER, np.nan)), width)[own + AFTER - 1]
    known = np.isfinite(around[:, -1])
    around[spells != spell[:, None]] = np.nan
    earlier, later = around[:, :BEFORE], around[:, BEFORE:]
    before, after = -row_quantile(-earlier), row_quantile(later)
    middle = (before + after) / 2
    enough = known & np.isfinite(earlier[:, -2]) & np.isfinite(later[:, 1])
    # Early on the noise is itself uncertain.
    needed = STEP_NOISES * trace.noise * (1 + 6 / np.minimum(own + 1, NOISE_READINGS) - 0.1)
    sharp = (later[:, 0] > middle) & (later[:, 1] > middle) & (earlier[:, -1] < middle)
    return before, after, enough & sharp & (after - before > needed)


def trailing(values: Floats, count: int) -> Floats:
    """A row for each value: the `count` values that end with it, NaN before the first."""
    return sliding_window_view(np.append(np.full(count, np.nan), values), count)[1:]


def row_quantile(rows: Floats, share: float = 0.5) -> Floats:
    """Of each row's finite values; the lower of two when it falls between them."""
    places = (np.isfinite(rows).sum(axis=1) - 1) * share
    return np.sort(rows)[np.arange(len(rows)), np.maximum(places, 0).astype(int)]


def onsets(flags: Flags, quiet: int) -> list[int]:
    """The places at which a flag goes up after being down for `quiet` places or more."""
    up = np.flatnonzero(flags)
    first: list[int] = up[np.diff(up, prepend=-quiet - 1) > quiet].tolist()
    return first
