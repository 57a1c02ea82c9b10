"""The constants of the daily ratio, the best estimate and the findings. Loads no numpy."""

from dataclasses import dataclass
from typing import Annotated, Literal

from msgspec import Meta


@dataclass(frozen=True)
class RatioSettings:
    # The daily ratio
    window: Literal["clock", "solar-noon"] = "clock"  # solar-noon needs the longitude
    window_start_hour: Annotated[int, Meta(ge=0, le=23)] = 12  # standard time; for "clock"
    window_hours: Annotated[int, Meta(ge=1, le=12)] = 2
    min_poa: Annotated[float, Meta(ge=1, le=1500)] = 500.0  # W/m², for an hour to be kept
    # Of Isc, as a fraction per °C: about 0.0005 for silicon. 0 leaves currents as measured.
    temperature_coefficient: Annotated[float, Meta(ge=-0.005, le=0.005)] = 0.0
    median_days: Annotated[int, Meta(ge=1, le=91)] = 11
    calibration_days: Annotated[int, Meta(ge=1, le=90)] = 7
    negligible_ratio: Annotated[float, Meta(ge=0.5, le=1)] = 0.99  # above it, the class is ">99%"
