"""Faults and events that show in a station's data, each with what to do about it.

The kinds follow what NREL's analysts found by eye in their report on soiling stations. A
finding's kind and date rest on past days only, so they stay as they are when days are added.
"""

from collections.abc import Iterator

import numpy as np

from analysis.arrays import Flags, Floats
from analysis.best_estimate import Estimate
from analysis.dirt.trace import (
    BEFORE,
    Trace,
    drops,
    onsets,
    row_quantile,
    trailing,
    unlogged_cleanings,
)
from analysis.inputs import CALIBRATION, CLEAN_CELL_WASHED
from analysis.ratio import Series
from analysis.ratio_settings import RatioSettings

Finding = tuple[int, str, str]  # the day's index, the kind, the message

QUIET_DAYS = 90  # a lasting fault is reported again only after it was absent for this long
FAST_RATE = 0.003  # a day: assumed until the site's own rate is known
LONGEST_RHYTHM = 16  # days between washes that nobody logs
RATE_READINGS = 120
CLIMB_BLOCKS = 12  # of BEFORE readings each


def list_findings(
    series: Series, estimate: Estimate, settings: RatioSettings
) -> list[dict[str, str]]:
    """The result's `findings`, by date. No two have the same kind and date."""
    trace = estimate.trace
    climbing, swapped = _climbs(trace, settings)
    # With the cells swapped, every wash and rain would look like a finding of its own.
    muted = np.nansum(trailing(swapped * 1.0, 2 * QUIET_DAYS), axis=1) > 0
    muted_days = set(trace.day[muted].tolist())
    of_the_ratio = [
        *_cleanings(series, trace, settings),
        *_drops(series, trace, settings),
        *_unwashed(series, trace, settings),
        *_bias(series, trace, climbing & ~swapped, settings),
    ]
    found = [
        *(finding for finding in of_the_ratio if finding[0] not in muted_days),
        *_swapped(trace, swapped),
        *_noisy(trace, settings),
        *_clock(series, settings),
        *_stuck(series),
    ]
    messages = {(day, kind): message for day, kind, message in found}
    return [
        {"kind": kind, "date": series.date(day).isoformat(), "message": message}
        for (day, kind), message in sorted(messages.items())
    ]


def _cleanings(series: Series, trace: Trace, settings: RatioSettings) -> Iterator[Finding]:
    visited = series.logged(CLEAN_CELL_WASHED)
    for index, rise in unlogged_cleanings(trace, settings):
        day = int(trace.day[index])
        if visited[trace.day[index - 1] : day + 1].any():
            cause = "when the log says the clean cell was washed: the soiled cell probably was"
        else:
            cause = "and no logged wash: the soiled cell was probably washed"
        message = (
            f"The ratio rose {rise:.1%} with no rain{',' * cause.startswith('when')} {cause}."
            " Ask who was on site, and log soiled-cell-washed, or calibration if both cells were"
            " washed. If nobody came, check the rain gauge."
        )
        yield day, "unlogged-cleaning", message


def _drops(series: Series, trace: Trace, settings: RatioSettings) -> Iterator[Finding]:
    """A drop is the clean cell's everyday dirt coming off at a wash, or else a dust event."""
    washes = np.flatnonzero(series.logged(CLEAN_CELL_WASHED, CALIBRATION))
    last_overdue = -QUIET_DAYS
    for index, fall in drops(trace, min(settings.dust_step, settings.overdue_loss)):
        day, loss = int(trace.day[index]), 1 - np.exp(-fall)
        if trace.cleaned[index] and trace.level[index] > trace.start[index] - fall / 2:
            continue  # rain took dirt off the cell that should be clean
        earlier = washes[washes < trace.day[index - 1]]
        age = day - earlier[-1] if len(earlier) else LONGEST_RHYTHM
        if fall >= settings.dust_step + 1.5 * _hidden_dirt(trace, index, age):
            message = (
                f"The ratio dropped {loss:.1%} and stayed down: a dust storm, muddy rain or a"
                " dropping. Dust on both cells shows only once the clean one is washed, so it may"
                " have come earlier. Look at the soiled cell, and see whether the plant needs a wash."
            )
            yield day, "dust-event", message
        elif loss >= settings.overdue_loss and day - last_overdue >= QUIET_DAYS:
            last_overdue = day
            message = (
                f"The ratio stepped down {loss:.1%}, as it does when a dirty clean cell is washed."
                " Between such washes the ratio reads too high. Wash the clean cell more often."
            )
            yield day, "clean-cell-overdue", message


def _hidden_dirt(trace: Trace, index: int, age: int) -> float:
    """The everyday dust of the `age` days before a reading that the ratio had not yet shown."""
    past = slice(max(index - RATE_READINGS, 0), index)
    day = trace.day[past]
    level = row_quantile(trailing(trace.level[past], 3))
    # The rate is that of the falls from week to week; a cleaning only hides some of them.
    weekly = np.maximum(level[:-7] - level[7:], 0) / (day[7:] - day[:-7])
    dry = ~np.nansum(trailing(trace.cleaned[past] * 1.0, 8), axis=1).astype(bool)[7:]
    rate = weekly[dry].mean() if dry.sum() >= LONGEST_RHYTHM else FAST_RATE
    days = trace.day[index] - day
    hidden = rate * np.minimum(days, age) - np.maximum(level - level[-1], 0)
    return float(hidden[days <= max(age, days[-1])].max())


def _unwashed(series: Series, trace: Trace, settings: RatioSettings) -> Iterator[Finding]:
    limit = settings.overdue_days
    washes = np.flatnonzero(series.logged(CLEAN_CELL_WASHED, CALIBRATION))
    for day in washes[np.diff(washes, append=len(series) - 1) > limit].tolist():
        message = (
            f"No wash of the clean cell has been logged since {series.date(day)}. While it is"
            " dirty the loss reads too low. Wash it, and log clean-cell-washed."
        )
        yield day + limit + 1, "clean-cell-overdue", message

    # Where nobody keeps a log, two unwashed cells give a ratio that stays level in a drought.
    own = np.arange(len(trace.day))
    began = np.maximum.accumulate(own * trace.cleaned)
    length = trace.day - trace.day[began]
    due = (length > limit) & (own - began >= 3 * BEFORE)
    for index in np.flatnonzero(due & ~np.roll(due, 1)).tolist():
        day, level = int(trace.day[index]), trace.level[began[index] : index + 1]
        thirds = [np.median(third) for third in np.array_split(level, 3)]
        if not (washes <= day).any() and np.ptp(thirds) < 0.0015:
            message = (
                f"The ratio has stayed level for {length[index]} days with no cleaning, and no wash"
                " is logged. Either there is no dust, or both cells are equally dirty. Wash the"
                " clean cell, and log clean-cell-washed."
            )
            yield day, "clean-cell-overdue", message
            return


def _climbs(trace: Trace, settings: RatioSettings) -> tuple[Flags, Flags]:
    """By reading: the ratio has been climbing in dry weather; and it does so as swapped cells do.

    One step up is a wash. A climb is several, with hardly a fall between them.
    """
    climbing, swapped = np.zeros((2, len(trace.day)), dtype=bool)
    own = np.arange(len(trace.day))
    began = np.maximum.accumulate(own * trace.cleaned)
    ends = np.flatnonzero((own - began) % BEFORE == BEFORE - 1)
    level = trace.recent[ends]
    change = np.diff(level, prepend=level[:1])
    dry = np.flatnonzero(np.diff(began[ends], prepend=-1) == 0)
    changes = np.nan_to_num(trailing(change[dry], CLIMB_BLOCKS))
    rises, falls = np.maximum(changes, 0).sum(axis=1), np.maximum(-changes, 0).sum(axis=1)
    index = ends[dry]
    steady = rises - falls - changes.max(axis=1)
    climbing[index] = (steady > settings.max_bias + 2 * trace.noise[index]) & (falls < rises / 3)

    at_rain = np.cumsum(change)[dry] - np.cumsum(change[dry])
    fell_at_rain = at_rain - np.nan_to_num(trailing(at_rain, CLIMB_BLOCKS)[:, 0]) < -steady / 2
    above_start = level[dry] - trace.start[index] > settings.max_bias
    swapped[index] = climbing[index] & (fell_at_rain | above_start & (level[dry] > 0))
    return climbing, swapped


def _swapped(trace: Trace, swapped: Flags) -> Iterator[Finding]:
    message = (
        "The ratio climbs in dry weather, so the cell read as isc_clean is the one that gathers"
        " dust. Cover one cell to check. Swap the two channels, and log an exclude event for the"
        " days before: their figures are wrong."
    )
    for index in onsets(swapped, 4 * QUIET_DAYS):
        yield int(trace.day[index]), "cells-swapped", message


def _bias(
    series: Series, trace: Trace, climbing: Flags, settings: RatioSettings
) -> Iterator[Finding]:
    morning, afternoon = (
        np.log(series.column(name)[trace.day]) for name in ("morning_ratio", "afternoon_ratio")
    )
    lopsided = _lately(afternoon - morning, trace, len(series))
    bowed = _lately((morning + afternoon) / 2 - trace.level, trace, len(series))
    # Dust itself takes more of a slanting light.
    allowed = settings.max_bias + np.maximum(trace.clean - trace.recent, 0) / 3
    tilted, shaded = np.abs(lopsided) > allowed, np.abs(bowed) > allowed
    for index in onsets(tilted | shaded | climbing, QUIET_DAYS):
        if tilted[index]:
            sign = f"differs by {abs(lopsided[index]):.1%} between morning and afternoon"
        elif shaded[index]:
            sign = f"differs by {abs(bowed[index]):.1%} between noon and the rest of the day"
        else:
            sign = "has been drifting up with no cleaning"
        message = (
            f"The ratio {sign}, which dust does not explain. Check that both cells lie in one"
            " plane and that nothing shades either; until then the loss may be off by as much."
        )
        yield int(trace.day[index]), "seasonal-bias", message


def _lately(values: Floats, trace: Trace, days: int) -> Floats:
    """The median of 15 readings, if most are there. The newest day is not over: it is left out."""
    rows = trailing(values, 15)
    enough = (np.isfinite(rows).sum(axis=1) >= 10) & (trace.day < days - 1)
    return np.where(enough, row_quantile(rows), np.nan)


def _noisy(trace: Trace, settings: RatioSettings) -> Iterator[Finding]:
    noisy = (trace.noise > settings.max_noise) & (trace.noise > (trace.clean - trace.recent) / 5)
    noisy[:20] = False
    for index in onsets(noisy, QUIET_DAYS):
        message = (
            f"The ratio scatters by {trace.noise[index]:.1%} from day to day, which rivals the"
            " soiling loss. Check the wiring and mounts, and look for passing shade or dew. Trust"
            " the means over weeks, not single days."
        )
        yield int(trace.day[index]), "noisy", message


def _clock(series: Series, settings: RatioSettings) -> Iterator[Finding]:
    late = series.column("peak_hour")[:-1] - 12
    day = np.flatnonzero(np.isfinite(late))
    # Clouds move one day's peak, but not that of three days in four.
    rows = trailing(late[day], 12)
    wrong = row_quantile(np.abs(rows), 0.25) > settings.max_clock_hours
    wrong[:2] = False
    for index in onsets(wrong, QUIET_DAYS):
        hours = np.angle(np.nansum(np.exp(1j * np.pi * rows[index] / 12))) * 12 / np.pi
        message = (
            f"The sunshine peaks {abs(hours):.1f} hours {'after' if hours > 0 else 'before'} noon,"
            " so the ratio is taken at the wrong time of day. Check the time zone and the logger's"
            ' clock. If both are right, set window = "solar-noon".'
        )
        yield int(day[index]), "clock-offset", message


def _stuck(series: Series) -> Iterator[Finding]:
    stuck = [(day and day.stuck) or "" for day in series.days]
    for day in onsets(np.array(stuck, dtype=bool) & ~series.excluded, 7):
        message = (
            f"The reading of {stuck[day].replace(',', ' and ')} did not move for hours in daylight."
            " Check the instrument and its wiring, restart it, and log an exclude event for the"
            " days that it was stuck."
        )
        yield day, "sensor-stuck", message
