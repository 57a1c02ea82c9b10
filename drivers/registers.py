"""Numbers as 16-bit registers hold them."""

import math
import struct
from collections.abc import Sequence

from drivers.settings import NumberType, WordOrder

_FORMATS = {"uint16": ">H", "int16": ">h", "uint32": ">I", "int32": ">i", "float32": ">f"}
_LARGEST_FLOAT = 3.4e38


def width(kind: NumberType) -> int:
    """How many registers it takes."""
    return 2 if kind.endswith("32") else 1


def from_words(words: Sequence[int], kind: NumberType, order: WordOrder = "big") -> float:
    data = struct.pack(f">{len(words)}H", *(words if order == "big" else words[::-1]))
    (number,) = struct.unpack(_FORMATS[kind], data)
    # Further digits of a float32 are an artefact of widening it.
    return float(f"{number:.7g}" if kind == "float32" else number)


def to_words(number: float, kind: NumberType, order: WordOrder = "big") -> tuple[int, ...]:
    """The nearest that the type can hold: it rounds and saturates, as an instrument does."""
    if kind != "float32":
        span = 1 << 16 * width(kind)
        low = 0 if kind.startswith("u") else -span // 2
        number = round(min(max(number, low), low + span - 1))
    elif abs(number) > _LARGEST_FLOAT:
        number = math.copysign(math.inf, number)
    words = struct.unpack(f">{width(kind)}H", struct.pack(_FORMATS[kind], number))
    return words if order == "big" else words[::-1]
