"""Bytes to and from a serial port or a socket, timed on the monotonic clock.

pymodbus' own clients wait on the wall clock, hide why a port will not open, and cannot tell noise
from silence. So it builds and parses the frames, and the waiting is done here.
"""

import errno
import os
import select
import socket
import termios
import time
from collections.abc import Iterator
from pathlib import Path

import serial

from drivers.settings import BusSettings
from drivers.trouble import Trouble

MAX_REPLY_BYTES = 2048  # beyond this the line is babbling
BITS_A_BYTE = 11  # with start, parity and stop
MIN_CONNECT_SECONDS = 1.0
LOOKUP_SECONDS = 30.0  # what the resolver may take over a host's name

_REMEDIES = {
    errno.ENOENT: "there is no such port: plug the adapter in; `soiling-agent scan` lists ports",
    errno.EACCES: "no permission on the port: add this user to its group "
    "(`sudo usermod -aG dialout $USER`), then log in again",
    errno.EAGAIN: "another program holds the port: stop it (`sudo systemctl stop soiling-agent`)",
    errno.ECONNREFUSED: "the connection was refused: check the host and port number",
}
_REMEDIES |= {errno.EPERM: _REMEDIES[errno.EACCES], errno.EBUSY: _REMEDIES[errno.EAGAIN]}


class Port:
    """Opens itself when needed, and closes itself on an error. Raises only `Trouble`."""

    def __init__(self, bus: BusSettings, folder: Path = Path()) -> None:
        self.url = bus.url
        self.timeout_seconds = bus.timeout_seconds
        self._bus = bus
        self._path = None if bus.scheme else folder / bus.url
        self._byte_seconds = BITS_A_BYTE / bus.baud if self._path else 0.0
        # On a wire, 3.5 bytes' silence ends a frame.
        self.pause_seconds = max(bus.pause_seconds, 3.5 * self._byte_seconds)
        self._handle: serial.Serial | socket.socket | None = None
        self._descriptor = -1
        self._readable = select.poll()
        self._last_traffic = -self.pause_seconds
        self._asked = self._heard = False

    @property
    def longest_exchange_seconds(self) -> float:
        opening = 0.0 if self._path else 2 * self._connect_seconds
        return opening + self.pause_seconds + self.timeout_seconds + 270 * self._byte_seconds

    @property
    def _connect_seconds(self) -> float:
        return max(self.timeout_seconds, MIN_CONNECT_SECONDS)

    def drain(self) -> bytes:
        """Make ready to send. Returns what arrived while nobody was listening."""
        stale = b""
        if self._handle is not None:
            if (pause := self._last_traffic + self.pause_seconds - time.monotonic()) > 0:
                time.sleep(pause)
            try:
                while len(stale) < 32 * MAX_REPLY_BYTES and (data := self._read(0)):
                    stale += data
            except Trouble:
                stale = b""  # closed while idle, as gateways do: open it again
        if self._handle is None:
            self.open()
        return stale[-MAX_REPLY_BYTES:]

    def exchange(self, request: bytes, reply_bytes: int) -> Iterator[bytes]:
        """Send, then yield all that has come so far, less any echo, until the time is up."""
        try:
            os.write(self._descriptor, request)
        except OSError as error:
            raise self._lost(error.strerror) from None
        self._asked, self._last_traffic = True, time.monotonic()
        deadline = self._last_traffic + len(request) * self._byte_seconds + self.timeout_seconds
        received, left = b"", 1.0
        while left > 0 and len(received) < MAX_REPLY_BYTES:
            left = deadline - time.monotonic()
            if not (data := self._read(max(left, 0))):
                break
            received += data
            if not request.startswith(received):  # else it may be the first part of an echo
                # The reply has begun in time: let it finish, however slow the line.
                deadline, reply_bytes = deadline + reply_bytes * self._byte_seconds, 0
                yield received.replace(request, b"", 1)

    def close_if_stale(self) -> None:
        """After a round with no byte heard, let go of a half-open socket or a replaced device."""
        if self._asked and not self._heard and self._handle and not self._is_same_device():
            self.close()
        self._asked = self._heard = False

    def open(self) -> None:
        try:
            self._handle = self._open_serial(self._path) if self._path else self._connect()
        except (OSError, ValueError, termios.error) as error:
            cause = _REMEDIES.get(getattr(error, "errno", None) or 0)
            if cause is None and self._path:
                cause = f"it is no serial port, or cannot do {self._bus.line} ({error})"
            raise Trouble(
                "port", f"cannot open {self.url}: {cause or f'{error}: check the host and network'}"
            ) from None
        self._descriptor = self._handle.fileno()
        self._readable.register(self._descriptor, select.POLLIN)

    def close(self) -> None:
        if self._handle is not None:
            handle, self._handle = self._handle, None
            self._readable.unregister(self._descriptor)
            self._descriptor = -1
            handle.close()

    def _open_serial(self, path: Path) -> serial.Serial:
        bus = self._bus
        # A pseudo-terminal has no wire, and refuses to be given a parity.
        parity = "N" if os.path.realpath(path).startswith("/dev/pts/") else bus.parity
        return serial.Serial(
            str(path), bus.baud, parity=parity, stopbits=bus.stop_bits, exclusive=True
        )

    def _connect(self) -> socket.socket:
        connection = socket.create_connection(self._bus.address, self._connect_seconds)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return connection

    def _is_same_device(self) -> bool:
        try:
            return self._path is not None and os.path.samestat(
                self._path.stat(), os.fstat(self._descriptor)
            )
        except OSError:
            return False

    def _read(self, seconds: float) -> bytes:
        if not self._readable.poll(seconds * 1000):
            return b""
        try:
            data = os.read(self._descriptor, MAX_REPLY_BYTES)
        except OSError as error:
            raise self._lost(error.strerror) from None
        if not data:
            raise self._lost("closed at the other end")
        self._heard, self._last_traffic = True, time.monotonic()
        return data

    def _lost(self, cause: str | None) -> Trouble:
        self.close()
        remedy = "the adapter and its cable" if self._path else "the device and the network"
        return Trouble("port", f"lost {self.url} ({cause}): check {remedy}")
