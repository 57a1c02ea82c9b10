"""The constants of the methods: the `[analysis]` table. Loads no numpy."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    min_poa: float = 500.0
