"""Reads registers over Modbus TCP or RTU, and never takes one reply for another.

Only the two read functions can be built here, so nothing in this package can write to an
instrument.
"""

import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count as count_from
from typing import NamedTuple

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.register_message import ReadHoldingRegistersRequest, ReadInputRegistersRequest

from drivers.port import Port
from drivers.settings import BusSettings, Table
from drivers.trouble import Trouble, unanswered

LATE_LIMIT_SECONDS = 30.0  # after this long, an unanswered request is taken as lost
MAX_WIDENING = 2  # registers; some instruments meet one that they lack with silence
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

    def read(self, block: Block, max_registers: int = 0) -> tuple[int, ...]:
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


@dataclass
class _Owed:
    """A request whose reply has not been seen."""

    block: Block
    sent: float
    overtaken: bool = False  # a later one has been answered, so this one is all but surely lost


class ModbusRtu:
    """A reply tells only its unit, function and length, so a late one can pass for the next.

    So each unit's unanswered requests are kept, and while one of them has the shape of the next
    request, a slightly wider block is asked for instead. If the instrument has none to give, a
    spacer of another length goes first: a unit answers in order, so after that nothing older comes.
    """

    def __init__(self, port: Port) -> None:
        self.port = port
        self.heard: set[int] = set()
        self._framer = FramerRTU(_DECODER)
        self._owed: defaultdict[int, list[_Owed]] = defaultdict(list)

    def read(self, block: Block, max_registers: int = 0) -> tuple[int, ...]:
        self._drain()
        if owed := self._owed[block.unit]:
            limit = max(LATE_LIMIT_SECONDS, 3 * self.port.timeout_seconds)
            owed[:] = [each for each in owed if time.monotonic() - each.sent < limit]
            if wider := self._wider(block, max_registers):
                if not (pdu := self._ask(wider))[0] & ERROR_FLAG:
                    return _registers(wider, pdu, self.port.url)[: block.size]
                self._drain()
            self._send_spacer(block)
        return _registers(block, self._ask(block), self.port.url)

    def _wider(self, block: Block, max_registers: int) -> Block | None:
        """If an owed reply could pass for `block`'s: a block that holds it, for which none can."""
        shapes = {each.block.shape for each in self._owed[block.unit]}
        widest = min(block.size + MAX_WIDENING, max_registers, 65536 - block.address)
        sizes = range(block.size + 1, widest + 1) if block.shape in shapes else ()
        blocks = (block._replace(size=size) for size in sizes)
        return next((wider for wider in blocks if wider.shape not in shapes), None)

    def _send_spacer(self, block: Block) -> None:
        if doubtful := self._awaited_up_to(block):
            sizes = {each.size for each in doubtful}
            self._ask(block._replace(size=next(n for n in count_from(1) if n not in sizes)))
            self._drain()
            if self._awaited_up_to(block):
                raise unanswered(block.unit, self.port.url, noise=False)

    def _awaited_up_to(self, block: Block) -> list[Block]:
        """Requests that are still awaited, up to the last whose reply could pass for `block`'s."""
        awaited = [each.block for each in self._owed[block.unit] if not each.overtaken]
        while awaited and awaited[-1].shape != block.shape:
            awaited.pop()
        return awaited

    def _drain(self) -> None:
        for unit, pdu in self._frames(self.port.drain()):
            self._settle(unit, pdu)

    def _ask(self, block: Block) -> bytes:
        self._owed[block.unit].append(_Owed(block, time.monotonic()))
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
        """Strike off the oldest awaited request that this may answer. It overtakes those before."""
        self.heard.add(unit)
        owed = self._owed[unit]
        fits = [index for index, each in enumerate(owed) if each.block.is_answered_by(pdu)]
        awaited = [index for index in fits if not owed[index].overtaken]
        if fits:
            index = (awaited or fits)[0]
            for each in owed[: index + 1]:
                each.overtaken = True
            if not (pdu[0] & ERROR_FLAG and len(awaited) != 1):  # an exception fits any length
                del owed[index]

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
