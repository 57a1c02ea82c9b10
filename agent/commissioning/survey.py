"""What `init` learns from the bus: its line settings, and which instrument is which."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from drivers.profile import Profile, built_in_profiles
from drivers.scan import Found, common_lines, scan
from drivers.settings import BusSettings
from drivers.trouble import Trouble


def as_from_factory(bus: BusSettings, profile: Profile) -> BusSettings:
    return replace(
        bus,
        baud=profile.baud or bus.baud,
        parity=profile.parity or bus.parity,
        stop_bits=profile.stop_bits or bus.stop_bits,
    )


class Survey:
    """Tries the common line settings until an instrument answers, then keeps to those."""

    def __init__(self, bus: BusSettings, line_known: bool, say: Callable[[str], None]) -> None:
        self.bus = bus
        self.line_known = line_known or bool(bus.scheme)
        self.found: dict[int | None, Found] = {}
        self._say = say
        self._tried: set[int] = set()
        self._profiles = built_in_profiles()

    def look(self, units: Iterable[int]) -> None:
        if not (new := set(units) - self._tried):
            return
        self._tried |= new
        for bus in [self.bus] if self.line_known else common_lines(self.bus):
            self._say(f"Asking {bus.url}{'' if bus.scheme else f' at {bus.line}'} ...")
            try:
                found = list(scan([bus], new, self._profiles))
            except Trouble as trouble:
                self._say(f"Warning: {trouble.message}")
                return
            if self.line_known or any(each.kind != "garbled" for each in found):
                self.bus, self.line_known = bus, True
                self.found |= {each.unit: each for each in found}
                return

    def unit_of(self, profile: str, taken: Iterable[int | None]) -> int | None:
        """The id of the only instrument that fits `profile` and is not `taken`."""
        fits = {unit for unit, found in self.found.items() if profile in found.profiles}
        fits = fits.difference(taken) or fits
        return fits.pop() if len(fits) == 1 else None
