"""Reads registers over Modbus TCP or RTU, and never takes one reply for another.

Only the two read functions can be built here, so nothing in this package can write to an
instrument.
"""

import time
from collections import defaultdict
from collections.abc import Iterator
from itertools import count as count_from
from typing import NamedTuple

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.register_message import ReadHoldingRegistersRequest, ReadInputRegistersRequest

from drivers.port import Port
from drivers.settings import BusSettings, Table
from drivers.trouble import Trouble, unanswered

LATE_LIMIT_SECONDS = 30.0  # after this long, an unanswered request is taken as lost
ERROR_FLAG = 0x80
BAD_REQUEST_CODES = (2, 3)
_GATEWAY_CODES = (10, 11)  # a gateway's way of saying that the unit is silent
_EXCEPTIONS = {
    1: 'it has no such table: try the other of "input" and "holding", or check the profile',
    2: "it has no such register: check the address (zero-based), the table and the profile",
    3: "it will not give that many registers: check the type, or set max_registers",
    4: "it has an internal fault: cycle its power",
    6: "it is busy: set pause_seconds on the bus",
}
_REQUESTS = {"holding": ReadHoldingRegistersRequest, "input": ReadInputRegistersRequest}
_DECODER = DecodePDU(is_server=False)


class Block(NamedTuple):
    """A run of registers in one instrument."""

    unit: int
    table: Table
    address: int
    size: int

    def request(self, transaction: int = 0) -> ModbusPDU:
        return _REQUESTS[self.table](self.unit, transaction, self.address, self.size)

    @property
    def shape(self) -> bytes:
        """How a good reply begins: the function code and the byte count."""
        return bytes((_REQUESTS[self.table].function_code, 2 * self.size))

    def is_answered_by(self, pdu: bytes) -> bool:
        if pdu[0] & ERROR_FLAG:
            return pdu[0] ^ ERROR_FLAG == self.shape[0] and len(pdu) == 2
        return pdu.startswith(self.shape) and len(pdu) == 2 + 2 * self.size


def _registers(block: Block, pdu: bytes, url: str) -> tuple[int, ...]:
    reply = _DECODER.decode(pdu)
    if not reply.isError():
        return tuple(reply.registers)
    code = reply.exception_code
    if code in _GATEWAY_CODES:
        raise unanswered(block.unit, url, noise=False)
    raise Trouble(
        "exception",
        f"unit {block.unit} on {url} refuses {block.table} register {block.address} "
        f"(exception {code}): {_EXCEPTIONS.get(code, 'see its manual')}",
        code,
    )


class ModbusTcp:
    """A reply names its request by the transaction id."""

    def __init__(self, port: Port) -> None:
        self.port = port
        self.heard: set[int] = set()  # units that have answered, in time or not
        self._framer = FramerSocket(_DECODER)
        self._transaction = 0

    def read(self, block: Block) -> tuple[int, ...]:
        self._transaction = self._framer.next_transaction_id(self._transaction)
        request = self._framer.buildFrame(block.request(self._transaction))
        stale, rest = self.port.drain(), b""
        for received in self.port.exchange(request, 9 + 2 * block.size):
            rest = stale + received
            while rest[2:4] == b"\0\0":  # the protocol id; pymodbus would log any other
                size, unit, transaction, pdu = self._framer.decode(rest)
                if not pdu:
                    break
                if not (pdu[0] & ERROR_FLAG and pdu[-1] in _GATEWAY_CODES):
                    self.heard.add(unit)
                if transaction == self._transaction:
                    if unit == block.unit and block.is_answered_by(pdu):
                        return _registers(block, pdu, self.port.url)
                    break
                rest = rest[size:]
        if rest:
            self.port.close()  # the only way to find the start of a frame again
        raise unanswered(block.unit, self.port.url, noise=bool(rest))


class ModbusRtu:
    """A reply tells only its unit, function and length, so a late one can pass for the next.

    But a unit answers in order. So each unit's unanswered requests are kept, and while one of them
    has the shape of the next request, a spacer of another length is sent first. Once that is
    answered, nothing older can come.
    """

    def __init__(self, port: Port) -> None:
        self.port = port
        self.heard: set[int] = set()
        self._framer = FramerRTU(_DECODER)
        self._owed: defaultdict[int, list[tuple[float, Block]]] = defaultdict(list)

    def read(self, block: Block) -> tuple[int, ...]:
        self._drain()
        if doubtful := self._owed_up_to(block):
            sizes = {owed.size for owed in doubtful}
            self._ask(block._replace(size=next(n for n in count_from(1) if n not in sizes)))
            self._drain()
            if self._owed_up_to(block):
                raise unanswered(block.unit, self.port.url, noise=False)
        return _registers(block, self._ask(block), self.port.url)

    def _owed_up_to(self, block: Block) -> list[Block]:
        """The unit's unanswered requests, up to the last whose reply could pass for `block`'s."""
        owed = self._owed[block.unit]
        limit = max(LATE_LIMIT_SECONDS, 3 * self.port.timeout_seconds)
        while owed and time.monotonic() - owed[0][0] > limit:
            del owed[0]
        alike = [index for index, (_, other) in enumerate(owed) if other.shape == block.shape]
        return [other for _, other in owed[: alike[-1] + 1]] if alike else []

    def _drain(self) -> None:
        for unit, pdu in self._frames(self.port.drain()):
            self._settle(unit, pdu)

    def _ask(self, block: Block) -> bytes:
        self._owed[block.unit].append((time.monotonic(), block))
        request = self._framer.buildFrame(block.request())
        settled = noise = 0
        for received in self.port.exchange(request, 5 + 2 * block.size):
            frames = list(self._frames(received))
            noise = len(received) - sum(3 + len(pdu) for _, pdu in frames)
            for unit, pdu in frames[settled:]:
                self._settle(unit, pdu)
            answers = [
                pdu
                for unit, pdu in frames[settled:]
                if unit == block.unit and block.is_answered_by(pdu)
            ]
            if answers:
                return answers[-1]
            settled = len(frames)
        raise unanswered(block.unit, self.port.url, noise=noise > 0)

    def _settle(self, unit: int, pdu: bytes) -> None:
        """Strike off the oldest request that this may answer, and all before it."""
        self.heard.add(unit)
        owed = self._owed[unit]
        for index, (_, block) in enumerate(owed):
            if block.is_answered_by(pdu):
                del owed[: index + 1]
                return

    def _frames(self, data: bytes) -> Iterator[tuple[int, bytes]]:
        """The unit and PDU of each sound reply, whatever noise lies between."""
        start = 0
        while start + 5 <= len(data):
            function = data[start + 1]
            end = start + 5 + (0 if function & ERROR_FLAG else data[start + 2])
            if function & ~ERROR_FLAG in (3, 4) and end <= len(data):
                body, check = data[start : end - 2], int.from_bytes(data[end - 2 : end])
                if self._framer.check_CRC(body, check):
                    yield body[0], body[1:]
                    start = end
                    continue
            start += 1


Modbus = ModbusTcp | ModbusRtu


def modbus_on(port: Port, bus: BusSettings) -> Modbus:
    return ModbusTcp(port) if bus.scheme == "tcp" else ModbusRtu(port)
