"""A station's dust and rain, replayed under other washing than it had.

Each day adds dust, and rain leaves a share of what lies there:

    loss[day] = (loss[day - 1] + dust[day]) * left[day]

Losses are fractions of the clean yield.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from analysis.arrays import Flags, Floats, above, runs
from analysis.cost import YEAR_DAYS

HORIZON_DAYS = 2 * YEAR_DAYS  # "never washed" is this long after the last wash
SEASON_DAYS = 15  # on each side of a date, in earlier years, show what weather may follow it
# How much rain cleans differs from site to site, so these are tried against the measured loss.
RAIN_THRESHOLDS_MM = (0.3, 1.0, 2.0, 3.0, 5.0, 10.0, 20.0)
SHARES_REMOVED = (1.0, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1)


@dataclass(frozen=True)
class Climate:
    """One value a calendar day."""

    dust: Floats  # the loss that the day adds
    left: Floats  # the share of the loss that its rain leaves
    weights: Floats  # its share of the whole history's insolation

    def losses(self, washed_on: int | None = None) -> Floats:
        """The daily loss from a clean start, with one wash or none."""
        left = self.left.copy()
        if washed_on is not None:
            left[washed_on] = 0
        loss, losses = 0.0, []
        for dust, share in zip(self.dust.tolist(), left.tolist(), strict=True):
            loss = min(loss + dust, 1) * share
            losses.append(loss)
        return np.array(losses)

    def loss_by_age(self) -> Floats:
        """The mean loss 0, 1 ... HORIZON_DAYS days after a wash, if the history repeats itself.

        Every day is tried as the day of the wash, so no schedule wins by lucky timing.
        """
        days = len(self.dust)
        dust, left, weights = (
            np.resize(values, days + HORIZON_DAYS + 1)
            for values in (self.dust, self.left, self.weights)
        )
        loss, means = np.zeros(days), [0.0]
        for age in range(1, HORIZON_DAYS + 1):
            span = slice(age, age + days)
            loss = np.minimum(loss + dust[span], 1) * left[span]
            means.append(float(loss @ weights[span]))
        return np.array(means)

    def lasting(self) -> Floats:
        """What a wash on the last day still gains on each day after it, as a share of the loss
        that it removed: rain would have removed more and more of that anyway. Dull days count
        for less. The weather is that of this season in earlier years, else of all the history."""
        days = len(self.dust)
        anniversaries = np.arange(days - YEAR_DAYS, -1, -YEAR_DAYS)
        starts = (anniversaries[:, None] + np.arange(-SEASON_DAYS, SEASON_DAYS + 1)).ravel()
        starts = starts[starts >= 0] if len(starts) else np.arange(days)
        ahead = (starts[:, None] + np.arange(HORIZON_DAYS)) % days
        gains = np.cumprod(self.left[ahead], axis=1) * self.weights[ahead] * days
        return np.asarray(gains.mean(axis=0))

    def longest_drought(self) -> tuple[int, int]:
        """The most days in a row that nothing cleaned: (first index, last index + 1)."""
        return max(runs(self.left == 1), key=lambda run: run[1] - run[0], default=(0, 1))


def fit_rain(dust: Floats, rain: Floats, washed: Flags, measured: Floats) -> tuple[float, float]:
    """The rain (mm a day) above which it cleans, and the share that it then removes, that come
    nearest to the `measured` loss (NaN where missing), given the days that were `washed`."""
    trials = list(product(RAIN_THRESHOLDS_MM, SHARES_REMOVED))
    left = np.column_stack([1 - share * above(rain, threshold) for threshold, share in trials])
    left[washed] = 0
    losses = np.empty_like(left)
    loss = np.zeros(len(trials))
    for day in range(len(dust)):
        loss = losses[day] = (loss + dust[day]) * left[day]
    known = np.isfinite(measured)
    errors = np.abs(losses[known] - measured[known, None]).sum(axis=0)
    return trials[int(errors.argmin())]
