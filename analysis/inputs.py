"""What the analysis is given: records, logged events and measured days. Loads no numpy."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

STATION_CHANNELS = ("isc_clean", "isc_soiled", "poa", "rain", "temp_clean", "temp_soiled")

CLEAN_CELL_WASHED = "clean-cell-washed"
SOILED_CELL_WASHED = "soiled-cell-washed"
CALIBRATION = "calibration"  # both cells are clean
EXCLUDE = "exclude"
EVENT_KINDS = (CLEAN_CELL_WASHED, SOILED_CELL_WASHED, CALIBRATION, EXCLUDE, "note")


@dataclass(frozen=True)
class Event:
    """An entry in the station's log. An `exclude` runs from `date` to `until`, both included."""

    date: datetime.date
    kind: str
    until: datetime.date | None = None

    def __post_init__(self) -> None:
        if self.kind not in EVENT_KINDS:
            raise ValueError(f"unknown event {self.kind!r}: use one of {', '.join(EVENT_KINDS)}")
        if self.until is not None and self.until < self.date:
            raise ValueError(f"the event ends on {self.until}, before it starts on {self.date}")


@dataclass(frozen=True)
class Records:
    """A station's records, as arrays of one length. NaN means missing."""

    time: NDArray[np.int64]  # sorted seconds since 1970 in UTC: each interval's start
    isc_clean: NDArray[np.floating[Any]]  # both cells in any one unit
    isc_soiled: NDArray[np.floating[Any]]
    poa: NDArray[np.floating[Any]]  # W/m²
    rain: NDArray[np.floating[Any]] | None = None  # mm fallen in the interval
    temp_clean: NDArray[np.floating[Any]] | None = None  # °C
    temp_soiled: NDArray[np.floating[Any]] | None = None


@dataclass(frozen=True, slots=True)
class Day:
    """All that the analysis keeps of one day's records. None means not known."""

    date: datetime.date  # in the station's standard time
    raw_ratio: float | None = None  # soiled / clean in the noon window
    reason: str | None = None  # why there is no raw_ratio
    insolation: float | None = None  # Wh/m²
    rain: float | None = None  # mm
    performance: float | None = None  # Σ isc_soiled / Σ poa, or a plant's performance index
    late_rain: float | None = None  # mm of `rain` that fell after the window's middle
    morning_ratio: float | None = None  # soiled / clean in the bright hours before the peak
    afternoon_ratio: float | None = None  # and after it
    peak_hour: float | None = None  # the centre of the day's sunshine, 0 to 24
    stuck: str | None = None  # channels that did not move in daylight, joined by commas
    temperature_corrected: bool = False
    partial: bool = False  # the records end before the window does
