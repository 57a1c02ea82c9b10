"""Reads and steps a running simulator's time, over Modbus."""

from collections.abc import Callable
from pathlib import Path
from urllib.parse import urlsplit

from pymodbus import FramerType, ModbusException
from pymodbus.client import ModbusTcpClient
from pymodbus.pdu import ModbusPDU

from simulator.clock import CLOCK_REGISTERS, CLOCK_UNIT, clock_file, from_registers, to_registers


class NoSimulator(OSError):
    """No simulator's clock answers."""


class ClockRemote:
    """The clock of the simulator at a bus's `url`: tcp://, rtu-tcp:// or a pseudo-terminal.

    No fault touches it. Once set, the time stands still until the next `set` or `close`.
    """

    def __init__(self, url: str) -> None:
        self._url = url
        try:
            address = urlsplit(url if "://" in url else clock_file(Path(url)).read_text())
            port = address.port or 502
        except (OSError, ValueError):
            raise self._absent() from None
        self._client = ModbusTcpClient(
            address.hostname or "127.0.0.1",
            port=port,
            framer=FramerType.RTU if address.scheme == "rtu-tcp" else FramerType.SOCKET,
            timeout=10,
            retries=0,
        )
        self.now()  # nothing is written until a clock has answered: it may be a real gateway

    def now(self) -> float:
        read = self._client.read_holding_registers
        reply = self._ask(lambda: read(0, count=CLOCK_REGISTERS, device_id=CLOCK_UNIT))
        return from_registers(reply.registers)

    def set(self, time: float) -> None:
        self._ask(lambda: self._client.write_registers(0, to_registers(time), device_id=CLOCK_UNIT))

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def _ask(self, request: Callable[[], ModbusPDU]) -> ModbusPDU:
        try:
            if not (reply := request()).isError():
                return reply
        except (ModbusException, OSError):
            pass
        self.close()
        raise self._absent()

    def _absent(self) -> NoSimulator:
        return NoSimulator(
            f"no simulator's clock answers at {self._url}: start `soiling-agent simulate` there"
        )
