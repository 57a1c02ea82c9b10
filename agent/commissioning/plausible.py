"""Judges one poll's values against the sun and against each other.

The limits are wide: they are to catch a wrong register or a loose wire, in any weather.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import radians, sin, sqrt

from agent.commissioning.choices import FULL_SUN
from agent.commissioning.verdict import Check
from drivers.channel import CELLS, LIGHT_CHANNELS, Channel, Reading

Values = Mapping[str, float | None]

BRIGHT = 100.0  # W/m²; in less, sensors may fairly disagree
DARK = 5.0  # W/m²
NIGHT_MOST = 30.0  # W/m²: a sensor's offset, and the last twilight
HIGH_SUN_DEGREES = 15.0  # from here up, even a storm is not dark
MAX_RAIN_TOTAL_MM = 50_000
MAX_ISC_AMPERES = 40  # in full sun: twice the largest module's
POSSIBLE_RATIOS = (0.5, 1.5)
USUAL_RATIOS = (0.9, 1.03)
FINE_STEP, COARSE_STEP = 0.001, 0.005  # as a share of the reading in full sun
_DARK_BY_UNITS = {"W/m²": DARK, "A": 0.01}


def most_light(elevation: float) -> float:
    """W/m² on a plane that faces a sun so many degrees high, with the gain at a cloud's edge."""
    return NIGHT_MOST + 2000 * sqrt(sin(radians(min(max(elevation + 4, 0), 90))))


@dataclass(frozen=True)
class Judge:
    channels: Mapping[str, Channel]
    elevation: float | None  # of the sun, in degrees; None where the place is not known

    def doubts(self, values: Values) -> dict[str, str]:
        """Why each implausible value is so."""
        doubts = {}
        light = self._light(values)
        lit = [name for name in LIGHT_CHANNELS if self._is_lit(name, values)]
        amperes = [values[name] or 0 for name in lit if self.channels[name].units == "A"]
        for name, value in light.items():
            others = [light[other] for other in light if other != name]
            borne_out = any(map(self._too_bright, others)) or len(amperes) == len(CELLS)
            if self._too_bright(value) and not borne_out:
                doubts[name] = f"too much for a sun {self._height}"
            elif others and all(self._differ(value, other) for other in others):
                doubts[name] = f"far from the {others[0]:.0f} W/m² of another sensor"
            elif len(amperes) == len(CELLS) and value < FULL_SUN * min(amperes) / MAX_ISC_AMPERES:
                doubts[name] = f"too little light for cells that give {min(amperes):.2g} A"
        clean, soiled = map(values.get, CELLS)
        if clean is not None and soiled is not None and self._is_bright(values):
            lost = not clean > 0 or not POSSIBLE_RATIOS[0] < soiled / clean < POSSIBLE_RATIOS[1]
            if lost and not doubts.keys() & CELLS and not self._mixed_units:
                doubts |= dict.fromkeys(CELLS, "far from the other cell")
        for name in LIGHT_CHANNELS:
            if lit and self._is_dead(name, values):
                doubts[name] = f"darkness, though {lit[0]} sees light"
        if (values.get("rain") or 0) > MAX_RAIN_TOTAL_MM:
            doubts["rain"] = "more rain than decades bring"
        return doubts

    def gloomy(self, values: Values) -> set[str]:
        """The channels that see less light than a storm lets through. They may be covered."""
        high = (self.elevation or 0) > HIGH_SUN_DEGREES
        return {name for name, light in self._light(values).items() if high and light < DARK}

    def sun_check(self, values: Values) -> Check | None:
        """When every sensor disagrees with the sun, the clock or the place is likelier wrong."""
        light = list(self._light(values).values())
        if self.elevation is None or not light:
            return None
        message = f"{max(light):.0f} W/m² with the sun {self._height}"
        remedy = "check the clock, latitude and longitude"
        if all(map(self._too_bright, light)):
            return Check("sun", "warn", f"{message} is too much light", remedy)
        if len(self.gloomy(values)) == len(light):
            remedy = f"uncover the sensors; {remedy}, and each channel's address"
            return Check("sun", "warn", f"{message} is too dark", remedy)
        return Check("sun", "pass", message)

    def cells_check(self, values: Values) -> Check:
        if self._mixed_units:
            units = [self.channels[name].units for name in CELLS]
            message = f"isc_clean is in {units[0]}, but isc_soiled in {units[1]}"
            return Check("cells", "fail", message, "give both the same units, by scale and units")
        clean, soiled = map(values.get, CELLS)
        if clean is None or soiled is None:
            return Check("cells", "warn", "not compared", "mend the cells' channels first")
        if not self._is_bright(values) or clean <= 0:
            return Check("cells", "warn", "too dark to compare", "check again in sunshine")
        ratio = soiled / clean
        message = f"the soiled cell reads {ratio:.1%} of the clean"
        if ratio > USUAL_RATIOS[1]:
            remedy = "wash the clean cell; if that does not help, the two may be swapped"
            return Check("cells", "warn", message, remedy)
        if ratio < USUAL_RATIOS[0]:
            remedy = "unless it is that dirty, check for shade, unequal tilt and unequal scales"
            return Check("cells", "warn", message, remedy)
        return Check("cells", "pass", message)

    def resolution_check(self, readings: Mapping[str, Reading]) -> Check:
        values = {name: reading.value for name, reading in readings.items()}
        shares = []
        for name in CELLS:
            value, raw, *_ = readings[name]
            if value is None or raw is None:
                return Check("resolution", "warn", "not judged", "mend the cells' channels first")
            channel, poa = self.channels[name], values.get("poa") or 0
            if channel.units == "W/m²" or not channel.resolution(raw):
                full_sun = FULL_SUN
            elif poa >= BRIGHT and value > 0:
                full_sun = value * FULL_SUN / poa
            else:
                return Check("resolution", "warn", "not judged", "check again with poa in sun")
            shares.append(channel.resolution(raw) / full_sun)
        message = f"one step of a cell is {100 * max(shares):.2g}% of full sun"
        if not max(shares):
            return Check("resolution", "pass", "the cells give floating-point numbers")
        if max(shares) <= FINE_STEP:
            return Check("resolution", "pass", message)
        return Check(
            "resolution",
            "fail" if max(shares) > COARSE_STEP else "warn",
            f"{message}, and a day's soiling is about 0.1%",
            "use a finer input range, a larger shunt, an amplifier or a larger module",
        )

    @property
    def _height(self) -> str:
        degrees = self.elevation or 0
        return f"{abs(degrees):.0f}° {'above' if degrees >= 0 else 'below'} the horizon"

    @property
    def _mixed_units(self) -> bool:
        units = {self.channels[name].units for name in CELLS if name in self.channels}
        return len(units - {None}) > 1

    def _light(self, values: Values) -> dict[str, float]:
        """The values that are irradiance, with a cell that stands in for `poa` counted once."""
        by_source = {
            self.channels[name].source: (name, value)
            for name in reversed(LIGHT_CHANNELS)
            if (value := values.get(name)) is not None and self.channels[name].units == "W/m²"
        }
        return dict(by_source.values())

    def _too_bright(self, light: float) -> bool:
        return self.elevation is not None and light > most_light(self.elevation)

    def _is_lit(self, name: str, values: Values) -> bool:
        """Whether it sees far more than darkness, where its units tell."""
        if (value := values.get(name)) is None:
            return False
        dark = _DARK_BY_UNITS.get(self.channels[name].units or "")
        return dark is not None and value >= dark * BRIGHT / DARK

    def _is_dead(self, name: str, values: Values) -> bool:
        if (value := values.get(name)) is None:
            return False
        return value <= _DARK_BY_UNITS.get(self.channels[name].units or "", 0) / 10

    def _is_bright(self, values: Values) -> bool:
        if (poa := values.get("poa")) is not None:
            return poa >= BRIGHT
        return any(self._is_lit(name, values) for name in CELLS)

    @staticmethod
    def _differ(one: float, other: float) -> bool:
        return max(one, other) >= 2 * BRIGHT and min(one, other) < max(one, other) / 2
