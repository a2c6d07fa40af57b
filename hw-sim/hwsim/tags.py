"""Tags, which lag, round, drift, drop packets and die; door contacts; and what each broadcasts."""

import math
import random
from collections.abc import Callable
from struct import pack

Advert = tuple[str, int, bytes]  # ("manufacturer" or "service", its number, the payload)
BURST = 3  # copies of a frame, when a door has moved


class SimulatedTag:
    def __init__(self, temp_c: float, dice: random.Random) -> None:
        self._dice, self._temp_c = dice, temp_c
        self._lag_s = dice.uniform(180, 600)
        self._error_c = dice.gauss(0, 0.1)
        self._drift_c_per_s = dice.gauss(0, 0.005) / 3600
        self._step_c = dice.choice([0.01, 0.01, 0.1])
        self._loss = dice.uniform(0, 0.1)
        self.stuck_c: float | None = None
        self.dead = self.in_air = False

    def follow(self, carton_c: float, supply_c: float, seconds: float) -> None:
        around_c, lag_s = (supply_c, 60.0) if self.in_air else (carton_c, self._lag_s)
        self._temp_c += (around_c - self._temp_c) * (1 - math.exp(-seconds / lag_s))
        self._error_c += self._drift_c_per_s * seconds

    def measure(self) -> float:
        temp_c = self._temp_c + self._error_c + self._dice.gauss(0, 0.02)
        rounded_c = round(round(temp_c / self._step_c) * self._step_c, 2)
        return rounded_c if self.stuck_c is None else self.stuck_c

    def is_heard(self) -> bool:
        """Whether any packet gets through in this minute."""
        return self._dice.random() >= self._loss and not self.dead


def ruuvi(
    temp_c: float, counter: int, humidity_pct: float = 90.0, battery_mv: int = 2950
) -> Advert:
    power = (battery_mv - 1600) << 5 | 22
    measured = round(temp_c * 200), round(humidity_pct * 400), 51_000
    payload = pack(">BhHH3hHBH6x", 5, *measured, 0, 0, 1000, power, 0, counter % 0xFFFF)
    return "manufacturer", 0x0499, payload


def bthome(
    temp_c: float, counter: int, humidity_pct: float = 90.0, battery_pct: int = 87
) -> Advert:
    objects = 0, counter % 256, 1, battery_pct, 2, round(temp_c * 100), 3, round(humidity_pct * 100)
    return "service", 0xFCD2, pack("<6BhBH", 0x40, *objects)


def bthome_contact(is_open: bool, changes: int, battery_pct: int = 87) -> Advert:
    """A contact that speaks only on a change, and says so in its flags."""
    objects = 0, changes % 256, 1, battery_pct, 0x1A, is_open
    return "service", 0xFCD2, pack("<7B", 0x44, *objects)


def eye_contact(is_open: bool, changes: int, temp_c: float | None = None) -> Advert:
    """A Teltonika EYE, whose magnet is on the door. It keeps no count of that."""
    flags = 0b1000_0100 | (0 if is_open else 0b1000) | (temp_c is not None)
    measured = b"" if temp_c is None else pack(">h", round(temp_c * 100))
    return "manufacturer", 0x089A, bytes([1, flags]) + measured + bytes([103])


def ela_contact(is_open: bool, changes: int) -> Advert:
    return "manufacturer", 0x0757, pack("<BH", 0x32, changes // 2 % 2**15 * 2 + (not is_open))


CONTACTS: tuple[Callable[[bool, int], Advert], ...] = bthome_contact, eye_contact, ela_contact


class SimulatedContact:
    """BTHome's sends a burst at each change. The other makers' speak all the time."""

    def __init__(self, maker: int) -> None:
        self._encode = CONTACTS[maker % len(CONTACTS)]
        self._was_open, self._changes = False, 0

    def adverts(self, is_open: bool) -> list[Advert]:
        """What it broadcasts in this minute."""
        changed, self._was_open = is_open != self._was_open, is_open
        self._changes += changed
        copies = BURST if changed else 0 if self._encode is bthome_contact else 1
        return [self._encode(is_open, self._changes)] * copies
