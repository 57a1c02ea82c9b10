"""The best estimate of the true soiling ratio. The model behind it is in analysis/dirt."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from analysis.arrays import Flags, Floats, weights_of
from analysis.dirt.fit import Fit, fit_dirt
from analysis.dirt.model import CLEAN, RATE, SOILED, VIEW
from analysis.dirt.readings import LEAST_READINGS, Readings, prepare
from analysis.dirt.trace import Trace, trace_of, unlogged_cleanings
from analysis.ratio import Series
from analysis.ratio_settings import RatioSettings

FIGURES = (
    *("weighted_ratio", "low", "high", "soiling_rate"),
    *("current_date", "current_ratio", "current_low", "current_high"),
)
SIGMAS = 1.96  # for a 95% interval
# No ratio shows dirt that is on both cells. Some settles in the hours between a cleaning and
# the window, and no wash is perfect.
FRESH_DAYS = 0.25  # of dust, give or take as much
FILM = 0.0003  # a standard deviation


@dataclass(frozen=True)
class Estimate:
    figures: dict[str, Any]  # the result's `best_estimate`
    notes: list[str]
    ratio: Floats  # by calendar day
    soiled_cell_washed: Flags  # detected, not logged: the first day that reads clean
    trace: Trace


def estimate_soiling(series: Series, settings: RatioSettings) -> Estimate:
    """The true ratio by day and over the history, and the deposition rate (a fraction a day)."""
    trace = trace_of(series, settings)
    ratio, washed = np.full(len(series), np.nan), np.zeros(len(series), dtype=bool)
    washed[[trace.day[index] for index, _ in unlogged_cleanings(trace, settings)]] = True
    readings = prepare(series)
    if readings is None:
        note = f"No best estimate yet: it needs {LEAST_READINGS} days with a plausible ratio."
        return Estimate({**dict.fromkeys(FIGURES), "daily": []}, [note], ratio, washed, trace)

    span = slice(readings.first, readings.first + len(readings.level))
    weights = weights_of(series.insolation[span]) * readings.near
    weights = weights if weights.any() else readings.valid * 1.0
    weights /= weights.sum()
    fit = fit_dirt(readings, weights, settings)

    rate = np.maximum(fit.path.mean[:, RATE], 0)
    dirt = fit.path.mean[:, SOILED] + FRESH_DAYS * rate
    unseen = np.sqrt(fit.washes.doubt**2 + (FRESH_DAYS * rate) ** 2 + FILM**2)
    daily = _interval(dirt, np.sqrt(fit.path.variance[:, SOILED] + unseen**2))
    whole = _interval(
        -np.log(weights @ np.exp(-dirt)), np.sqrt(fit.path.total_variance + (weights @ unseen) ** 2)
    )
    _allow_for_newest(daily, readings, fit)
    ratio[span] = np.where(readings.near, daily[0], np.nan)
    rows = {
        day: {"date": series.date(readings.first + day).isoformat()}
        | dict(zip(("ratio", "low", "high"), values, strict=True))
        for day, values in enumerate(daily.T.tolist())
        if readings.near[day]
    }
    figures = {
        **dict(zip(("weighted_ratio", "low", "high"), whole.tolist(), strict=True)),
        "soiling_rate": _deposition_rate(readings, fit),
        **{f"current_{name}": value for name, value in rows[readings.newest].items()},
        "daily": list(rows.values()),
    }
    return Estimate(figures, [], ratio, washed, trace)


def _interval(dirt: Floats, spread: Floats) -> Floats:
    """The ratio, its low bound and its high bound. Dirt is never less than none."""
    dirt = np.maximum(dirt, 0)
    return np.exp(-np.maximum([dirt, dirt + SIGMAS * spread, dirt - SIGMAS * spread], 0))


def _allow_for_newest(daily: Floats, readings: Readings, fit: Fit) -> None:
    """An odd newest reading was left out of the fit. Only tomorrow can tell a glitch from a wash
    or a storm, so until then the interval holds both."""
    day = readings.newest
    if not readings.valid[day]:
        state = fit.path.mean[day]
        surprise, margin = readings.newest_level - state @ VIEW, SIGMAS * readings.noise
        ratio, low, high = daily[:, day]
        daily[1, day:] = min(low, ratio * np.exp(surprise + state[CLEAN] - margin))
        daily[2, day:] = min(max(high, ratio * np.exp(surprise + margin)), 1)


def _deposition_rate(readings: Readings, fit: Fit) -> float | None:
    return -max(float(fit.path.mean[readings.near, RATE].mean()), 0.0)
