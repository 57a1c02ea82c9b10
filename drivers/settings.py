"""The `[buses.NAME]` and `[channels.NAME]` tables of a station's settings."""

from dataclasses import dataclass
from typing import Annotated, Literal

from msgspec import Meta


@dataclass(frozen=True)
class BusSettings:
    url: str  # a serial port's path, tcp://host:port or rtu-tcp://host:port
    baud: Annotated[int, Meta(ge=300, le=1_000_000)] = 9600
    parity: Literal["N", "E", "O"] = "N"
    stop_bits: Literal[1, 2] = 1
    timeout_seconds: Annotated[float, Meta(gt=0, le=30)] = 0.5


@dataclass(frozen=True)
class ChannelSettings:
    bus: str
    unit: Annotated[int, Meta(ge=0, le=255)] = 1
    profile: str | None = None
    quantity: str | None = None
    table: Literal["input", "holding"] = "input"
    address: Annotated[int, Meta(ge=0, le=65535)] | None = None
    type: Literal["uint16", "int16", "uint32", "int32", "float32"] = "uint16"
    word_order: Literal["big", "little"] = "big"
    scale: float = 1.0
    offset: float = 0.0
    missing: tuple[float, ...] = ()
    counter: bool | None = None  # a running total; by default only `rain` is one
