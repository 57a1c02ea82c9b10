"""Faults and events that show in a station's data."""

import numpy as np

from analysis.best_estimate import Estimate
from analysis.ratio import Series
from analysis.ratio_settings import RatioSettings


def list_findings(
    series: Series, estimate: Estimate, settings: RatioSettings
) -> list[dict[str, str]]:
    """The result's `findings`, by date."""
    return [
        {
            "kind": "unlogged-cleaning",
            "date": series.date(index).isoformat(),
            "message": "The ratio rose with no rain and no logged wash.",
        }
        for index in np.flatnonzero(estimate.soiled_cell_washed)
    ]
