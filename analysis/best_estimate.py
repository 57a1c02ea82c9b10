"""The best estimate of the true soiling ratio."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from analysis.ratio import Flags, Floats, Series, weighted_mean
from analysis.ratio_settings import RatioSettings


@dataclass(frozen=True)
class Estimate:
    figures: dict[str, Any]  # the result's `best_estimate`
    notes: list[str]
    ratio: Floats  # by calendar day
    soiled_cell_washed: Flags  # detected, not logged: the first day that reads clean


def estimate_soiling(series: Series, settings: RatioSettings) -> Estimate:
    """The cells' gain is taken from their cleanest days."""
    valid = np.flatnonzero(np.isfinite(series.median))
    names = "weighted_ratio low high soiling_rate current_ratio current_low current_high"
    figures: dict[str, Any] = {**dict.fromkeys(names.split()), "current_date": None, "daily": []}
    washed = np.zeros(len(series), dtype=bool)
    if len(valid) < settings.calibration_days:
        return Estimate(figures, ["No best estimate: too few days."], series.ratio * np.nan, washed)
    ratio = np.minimum(series.median / np.nanpercentile(series.median, 97), 1)
    washed[valid[1:]] = np.diff(ratio[valid]) > 0.02
    mean = weighted_mean(ratio, series.insolation) or 1.0
    daily = [
        {"date": series.date(i).isoformat(), "ratio": r, "low": r - 0.01, "high": min(r + 0.01, 1)}
        for i, r in zip(valid, ratio[valid].tolist(), strict=True)
    ]
    figures |= {"weighted_ratio": mean, "low": mean - 0.01, "high": min(mean + 0.01, 1)}
    figures |= {f"current_{name}": value for name, value in daily[-1].items()}
    return Estimate(figures | {"daily": daily}, [], ratio, washed & ~(series.rain > 0.3))
