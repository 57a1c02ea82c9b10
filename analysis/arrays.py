"""Small helpers for arrays that hold one value a day, with NaN where it is missing."""

import math

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
Indices = NDArray[np.intp]


def number(value: float) -> float | None:
    """`value` as JSON can hold it: a plain float, or None for NaN."""
    return float(value) if math.isfinite(value) else None


def runs(mask: Bools) -> list[tuple[int, int]]:
    """Each stretch of true values, as (first index, last index + 1)."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def above(rain: Floats, threshold: float) -> Bools:
    """Days with more rain than `threshold` mm. Three tips of 0.1 mm are not above 0.3."""
    return rain > threshold + 1e-4


def weights_of(insolation: Floats) -> Floats:
    """Insolation as weights: a missing or negative day counts for nothing."""
    return np.where(np.isfinite(insolation) & (insolation > 0), insolation, 0.0)
