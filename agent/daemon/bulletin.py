"""Decides when `live` and `health` go out, so that they are fresh and yet cheap on the link."""

import math
import time

from agent.settings import Settings
from agent.store.rows import Record
from agent.times import DAY_SECONDS

RECORDS_PER_HEALTH = 5
THINNED_SECONDS = {"hourly": 3600, "daily": DAY_SECONDS}
ACK_WAIT_SECONDS = 2.0


class Bulletin:
    def __init__(self, settings: Settings) -> None:
        self._thinned = THINNED_SECONDS.get(settings.mqtt.send) if settings.mqtt else None
        usual = RECORDS_PER_HEALTH * settings.sampling.record_seconds
        self.interval_seconds = self._thinned or usual  # between `health` messages
        self._health_at, self._last_health = 0.0, -math.inf
        self._slots: dict[str, int] = {}

    def saw_record(self, record: Record) -> None:
        if self._new_slot("health", record.time // self.interval_seconds):
            self._health_at = min(self._health_at, time.monotonic() + ACK_WAIT_SECONDS)

    def saw_change(self) -> None:
        """Told soon, but a fault that comes and goes must not fill a metered link."""
        self._health_at = min(self._health_at, self._last_health + self.interval_seconds / 60)

    def hurry(self) -> None:
        self._health_at = 0

    def health_is_due(self, backlog: int) -> bool:
        """A record on its way is no backlog, so `health` waits a moment for it to arrive."""
        now = time.monotonic()
        if now < self._health_at - (0 if backlog else ACK_WAIT_SECONDS):
            return False
        self._health_at, self._last_health = math.inf, now
        return True

    def live_is_due(self, record: Record) -> bool:
        return self._thinned is None or self._new_slot("live", record.time // self._thinned)

    def _new_slot(self, topic: str, slot: int) -> bool:
        before, self._slots[topic] = self._slots.get(topic), slot
        return slot != before
