"""A bare client, so that these tests see the bytes and share no code with the drivers."""

import contextlib
import os
import select
import socket
import struct
from urllib.parse import urlsplit

PATIENCE = 20  # seconds, for a reply that must come
SILENCE = 0.15  # seconds, for one that must not


def with_crc(data):
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return data + crc.to_bytes(2, "little")


def read_request(unit, address=0, count=1, function=4):
    return with_crc(struct.pack(">BBHH", unit, function, address, count))


class Wire:
    def __init__(self, descriptor):
        self.descriptor = descriptor

    def send(self, data):
        os.write(self.descriptor, data)

    def receive(self, size, seconds=PATIENCE):
        data = b""
        while len(data) < size and select.select([self.descriptor], [], [], seconds)[0]:
            if not (more := os.read(self.descriptor, size - len(data))):
                raise ConnectionResetError
            data += more
        return data

    def ask(self, request, size):
        self.send(request)
        return self.receive(size)

    def ignores(self, request):
        self.send(request)
        return self.receive(1, SILENCE) == b""

    def words(self, unit, address=0, count=1, function=4):
        reply = self.ask(read_request(unit, address, count, function), 5)
        assert reply[:3] == bytes([unit, function, 2 * count])
        reply += self.receive(2 * count)
        assert reply == with_crc(reply[:-2])
        return list(struct.unpack(f">{count}H", reply[3:-2]))

    def refusal(self, unit, address=0, count=1, function=4):
        reply = self.ask(read_request(unit, address, count, function), 5)
        assert reply == with_crc(bytes([unit, function | 0x80, reply[2]]))
        return reply[2]


@contextlib.contextmanager
def wire_to(url):
    if "://" in url:
        with socket.create_connection(("127.0.0.1", urlsplit(url).port)) as connection:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            yield Wire(connection.fileno())
    else:
        descriptor = os.open(url, os.O_RDWR | os.O_NOCTTY)
        try:
            yield Wire(descriptor)
        finally:
            os.close(descriptor)
