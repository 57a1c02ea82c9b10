"""Stores filled straight from the simulator's model."""

import math

from agent.settings import Settings, StationSettings
from agent.store.rows import Record
from simulator.world import World

WORLD = World(seed=3)
START = WORLD.site.start


def settings_in(folder, **tables):
    settings = Settings(StationSettings("mesa-1", "UTC-07:00"), **tables)
    settings.path = folder / "station.toml"
    return settings


def hourly(first_day, days, shift=0):
    """Records of those days, dated `shift` seconds off."""
    records = []
    for hour in range(round(24 * first_day), round(24 * (first_day + days))):
        start = START + 3600 * hour
        values = WORLD.reading(start + 1800)
        values["rain"] = WORLD.reading(start + 3600)["rain"] - WORLD.reading(start)["rain"]
        values = {name: None if math.isnan(x) else round(x, 4) for name, x in values.items()}
        records.append(Record(start + shift, 3600, values, True))
    return records
