"""Small helpers for arrays that hold one value a day, with NaN where it is missing."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Integers = NDArray[np.int64]


def number(value: float) -> float | None:
    """`value` as JSON can hold it: a plain float, or None for NaN."""
    return float(value) if math.isfinite(value) else None


def runs(mask: Flags) -> list[tuple[int, int]]:
    """Each stretch of true values, as (first index, last index + 1)."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def above(rain: Floats, threshold: float) -> Flags:
    """Days with more rain than `threshold` mm. Three tips of 0.1 mm are not above 0.3."""
    return rain > threshold + 1e-4


def weights_of(insolation: Floats) -> Floats:
    """Insolation as weights: a missing or negative day counts for nothing."""
    return np.where(np.isfinite(insolation) & (insolation > 0), insolation, 0.0)


def quantiles(values: Floats, shares: Sequence[float]) -> list[float]:
    """As `np.quantile` of finite values, whose overhead alone would be a fifth of SRR's time."""
    places = np.multiply(shares, len(values) - 1)
    found: list[float] = np.interp(places, np.arange(len(values)), np.sort(values)).tolist()
    return found
