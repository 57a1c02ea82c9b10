"""Tells systemd that the daemon is ready, alive or stopping. Without systemd it does nothing."""

import contextlib
import math
import os
import socket
import time


class Notifier:
    def __init__(self) -> None:
        # Taken out of the environment, so that the analysis cannot speak for the daemon.
        address = os.environ.pop("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        micros = os.environ.get("WATCHDOG_USEC", "")
        self._watchdog_seconds = int(micros) / 1e6 if micros.isdigit() else math.inf
        self.feed_seconds = self._watchdog_seconds / 4
        self._fed = -math.inf

    def ready(self, longest_poll_seconds: float) -> None:
        """A poll in which every instrument times out is progress, and must fit the watchdog."""
        self._send("READY=1")
        if 2 * longest_poll_seconds > self._watchdog_seconds:
            self._send(f"WATCHDOG_USEC={math.ceil(2 * longest_poll_seconds) * 10**6}")

    def feed(self) -> None:
        if self.feed_seconds < math.inf and time.monotonic() - self._fed >= self.feed_seconds:
            self._fed = time.monotonic()
            self._send("WATCHDOG=1")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def _send(self, message: str) -> None:
        if self._address:
            with (
                contextlib.suppress(OSError),
                socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as s,
            ):
                s.sendto(message.encode(), socket.MSG_DONTWAIT, self._address)
