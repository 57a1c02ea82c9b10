"""Keeps a fleet up to date from a broker."""

import secrets
import threading
import time
from pathlib import Path
from typing import Any

from agent.errors import Failure
from agent.fleet.stations import Fleet
from agent.publisher.connection import Connection
from agent.publisher.link import Link
from agent.settings import MqttSettings

# Never `record`: a fleet's backlog is not ours to download.
FILTERS = tuple(f"soiling/+/{name}" for name in ("status", "health", "summary", "live"))
QUIET_SECONDS = 0.5  # MQTT marks no end to the retained messages: this long a pause stands for it
SETTLE_LIMIT_SECONDS = 60


class Listener:
    def __init__(self, mqtt: MqttSettings, folder: Path) -> None:
        self.fleet = Fleet()
        self._lock = threading.Lock()  # messages come in the network thread
        self.link = Link(mqtt, folder, f"soiling-watch-{secrets.token_hex(4)}", (), self._receive)
        self._connection: Connection | None = None
        self._to_subscribe: list[str] = []
        self._awaited = False  # the answer to a subscription
        self._busy_at = 0.0
        self._refusal: str | None = None

    @property
    def problem(self) -> str | None:
        """Why the rows may be out of date."""
        if self.link.connected:
            return self._refusal
        return self.link.problem or f"connecting to {self.link.mqtt.url}"

    @property
    def settled(self) -> bool:
        """Whether the broker has handed over all that it retains."""
        waiting = self._awaited or self._to_subscribe or not self._connection
        return not waiting and time.monotonic() - self._busy_at > QUIET_SECONDS

    def rows(self) -> list[dict[str, Any]]:
        with self._lock:
            return self.fleet.rows(time.time())

    def tend(self, seconds: float) -> None:
        """Listen for that long."""
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            self.link.tend()
            if (connection := self.link.connection) is not self._connection:
                self._start_over(connection)
            # One at a time and at QoS 0: a broker drops what overfills its queue for a client,
            # and Mosquitto's holds 1,000 messages at QoS 1.
            if connection and self._to_subscribe and not self._awaited:
                self._awaited = True
                connection.subscribe(self._to_subscribe.pop(0), qos=0)
            time.sleep(0.1 if self.settled else 0.02)

    def settle(self) -> None:
        """Wait for the retained messages, or raise Failure with the reason why they cannot come."""
        deadline = time.monotonic() + SETTLE_LIMIT_SECONDS
        while not self.settled:
            self.tend(0.02)
            if problem := self.link.problem or self._refusal:
                raise Failure(problem)
            if time.monotonic() > deadline:
                raise Failure(
                    f"the broker has not sent its stations within {SETTLE_LIMIT_SECONDS} s: "
                    "check the link to it"
                )

    def close(self) -> None:
        self.link.close()

    def _start_over(self, connection: Connection | None) -> None:
        self._connection, self._awaited = connection, False
        if connection:
            connection.on_subscribe = self._subscribed
            self._to_subscribe, self._refusal = list(FILTERS), None
            with self._lock:
                self.fleet = Fleet()  # stations may have been withdrawn meanwhile

    def _subscribed(self, _: Any, __: Any, ___: int, reasons: Any, ____: Any) -> None:
        if reasons[0].is_failure:
            self._refusal = "the broker refuses to let us read soiling/#: change its access list"
        self._busy_at, self._awaited = time.monotonic(), False

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if retained:
            self._busy_at = time.monotonic()
        with self._lock:
            self.fleet.receive(topic, payload, retained, time.time())
