"""A fake reefer controller: Modbus RTU on a pty, with the map of the `hwsim` profile."""

import struct
import threading
import time
from collections.abc import Callable
from pathlib import Path

from hwsim.physics import Chamber, Truck, to_celsius, to_fahrenheit
from hwsim.wire.port import Port

LIMITS_C = -30.0, 30.0
ZONE_REGISTERS = 10  # each chamber's start this far after the last one's


def _crc_of(byte: int) -> int:
    for _ in range(8):
        byte = (byte >> 1) ^ 0xA001 if byte % 2 else byte >> 1
    return byte


_TABLE = [_crc_of(byte) for byte in range(256)]


def framed(data: bytes) -> bytes:
    crc = 0xFFFF
    for byte in data:
        crc = (crc >> 8) ^ _TABLE[(crc ^ byte) & 0xFF]
    return data + struct.pack("<H", crc)


class FakeReefer:
    """`meddle` turns a request and its reply into the pieces that go on the wire."""

    def __init__(self, path: Path, truck: Truck, fahrenheit: bool = False) -> None:
        self.port, self.truck, self.fahrenheit = Port(path), truck, fahrenheit
        self.writes: list[tuple[int, float]] = []  # (zone, °C), with zones counted from 1
        self.alarm = False
        self.meddle: Callable[[bytes, bytes], list[bytes]] = lambda _, reply: [reply]
        self._closed = False
        threading.Thread(target=self._serve, daemon=True).start()

    @property
    def writes_c(self) -> list[float]:
        return [setpoint_c for _, setpoint_c in self.writes]

    def close(self) -> None:
        self._closed = True
        self.port.unplug()

    def _registers(self, chamber: Chamber) -> list[int]:
        temps_c = chamber.setpoint_c, chamber.return_c, chamber.supply_c, *LIMITS_C
        counts = [round(to_fahrenheit(c) if self.fahrenheit else c * 10) for c in temps_c]
        bits = chamber.door_open, chamber.defrosting, self.alarm
        flags = sum(1 << bit for bit, is_set in enumerate(bits) if is_set)
        return [*counts[:3], flags, int(self.fahrenheit), *counts[3:]]

    def _serve(self) -> None:
        received = b""
        while not self._closed:
            received += self.port.read(0.05)
            while len(received) >= 8:
                request = received[:8]
                if request[0] != 1 or framed(request[:6]) != request:
                    received = received[1:]
                    continue
                received = received[8:]
                for index, piece in enumerate(self.meddle(request, framed(self._answer(request)))):
                    time.sleep(0.005 if index else 0)
                    self.port.write(piece)

    def _answer(self, request: bytes) -> bytes:
        function, address, argument = struct.unpack(">xBHh", request[:6])
        index, register = divmod(address, ZONE_REGISTERS)
        chambers, refusal = self.truck.chambers, bytes([1, function | 0x80])
        registers = self._registers(chambers[index]) if index < len(chambers) else []
        if function == 3:
            values = registers[register : register + argument]
            if not 0 < argument == len(values):
                return refusal + b"\x02"
            return struct.pack(f">3B{argument}h", 1, 3, 2 * argument, *values)
        if function != 6 or register != 0 or not registers:
            return refusal + (b"\x01" if function != 6 else b"\x02")
        if not registers[5] <= argument <= registers[6]:
            return refusal + b"\x03"
        setpoint_c = to_celsius(argument) if self.fahrenheit else argument / 10
        chambers[index].setpoint_c = setpoint_c
        self.writes.append((index + 1, setpoint_c))
        return request[:6]
