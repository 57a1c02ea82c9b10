"""Decoding's inverse: what an instrument would answer, for the simulator to play any profile."""

import math
from collections.abc import Mapping

from drivers.lines import addressed, parse
from drivers.profile import Profile, Quantity, Registers
from drivers.registers import from_words, to_words, width

Values = Mapping[str, float | None]  # by quantity; None is "no value"


def registers(profile: Profile, unit: int, values: Values) -> Registers:
    """Every register that it has. Quantities not in `values` stay as in the profile's example."""
    known = profile.example.registers if profile.example else {}
    tables: Registers = {"input": {}, "holding": {}}
    for table, words in known.items():
        tables[table] = words.copy()
    own = tables[profile.table]
    for status in profile.status:
        own.setdefault(status.address, status.good[0] if status.good else 0)
    for name, quantity in profile.quantities.items():
        assert quantity.address is not None
        if name in values or quantity.address not in own:
            raw = _raw(quantity, values.get(name, 0.0), own)
            own.update(
                enumerate(to_words(raw, quantity.type, profile.word_order), quantity.address)
            )
    for probe in profile.probe:
        words = tables[probe.table or profile.table]
        if probe.is_unit:
            words[probe.address] = unit
        elif probe.same_as is not None:
            words[probe.address] = (words.get(probe.same_as, 0) + probe.plus) % 65536
    return dict.fromkeys(tables, own) if profile.both_tables else tables


def _raw(quantity: Quantity, value: float | None, own: dict[int, int]) -> float:
    if value is None:
        # Lacking a code of its own, it gives its type's largest number.
        fallback = math.nan if quantity.type == "float32" else math.inf
        return quantity.missing[0] if quantity.missing else fallback
    if quantity.max is not None:
        value = min(value, quantity.max)
    raw = (value - quantity.offset) / quantity.scale
    if quantity.exponent_address is not None:
        raw *= 10 ** from_words([own.setdefault(quantity.exponent_address, 0)], "int16")
    if quantity.counter and quantity.type.startswith("uint"):
        return float(round(raw) % 65536 ** width(quantity.type))
    return raw


def reply(profile: Profile, unit: int, request: str, values: Values) -> str | None:
    """A line instrument's answer, with its line end, to a request without one. None is silence."""
    line = profile.line
    assert line
    if line.probe_request and request == addressed(line.probe_request, unit):
        answer = profile.example and profile.example.probe_reply
        return addressed(answer, unit) + line.reply_end if answer else None
    for name, quantity in profile.quantities.items():
        if request.upper() == addressed(quantity.request or "", unit).upper():
            value = values.get(name, 0.0)
            if value is None:
                return None
            for form in line.replies:
                raw = (value - quantity.offset) / quantity.scale / form.scale
                if parse(line, text := form.format % {"value": raw}):
                    return text + line.reply_end
    return None
