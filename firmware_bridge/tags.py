"""Turns this truck's tags' advertisements into fresh, plausible samples, and states of doors."""

from collections.abc import Sequence

from firmware_bridge.codecs.advert import Payload, decode, worth_decoding
from firmware_bridge.codecs.values import Decoded, Undecodable, is_plausible
from firmware_bridge.ports import Contact, Sample
from firmware_bridge.settings import LayoutConfig, TagConfig, parse_hex

RISES_AFTER_RESTART = 3
FORGET_S = 300.0  # out of range for longer, a plain counter may have gone right round
ECHO_S = 60.0  # a second adapter or a relay hands on its copy of a frame within this
MOST_DOOR_FRAMES = 256
LOGGING_FORMATS = "ruuvi_rawv2", "ruuvi_c5"  # a Ruuvi Air's log has another protocol


class Counter:
    """A tag's count of its measurements."""

    def __init__(self) -> None:
        self._last: int | None = None
        self._restart: list[int] = []

    def is_new(self, count: int, modulus: int) -> bool:
        """A count that went back is a replay, unless it goes on rising: a new battery."""

        def after(earlier: int) -> bool:
            return 0 < (count - earlier) % modulus < modulus / 2

        if self._last is not None and not after(self._last):
            if count == self._last or count in self._restart[-1:]:
                return False
            rising = self._restart and after(self._restart[-1])
            self._restart = [*self._restart, count] if rising else [count]
            if len(self._restart) < RISES_AFTER_RESTART:
                return False
        self._last, self._restart = count, []
        return True


class DoorFrames:
    """The frames that a contact has sent lately, to tell a change of its door from a replay.

    A contact may speak only twice at a stop, so it cannot be left to prove a restart as a `Counter`
    does. A frame is believed unless it is a copy of one that a later frame has overtaken.
    """

    def __init__(self) -> None:
        self._heard_s: dict[tuple[int, bool | None], float] = {}  # by count and state, oldest first

    def is_current(self, found: Decoded, now_s: float) -> bool:
        if found.counter is None:
            return True
        frame, modulus = (found.counter, found.door_open), 1 << found.counter_bits
        if frame in self._heard_s:
            last_count, _ = next(reversed(self._heard_s))
            overtaken = 0 < (last_count - found.counter) % modulus < modulus / 2
            if overtaken and (found.encrypted or now_s - self._heard_s[frame] <= ECHO_S):
                return False
            del self._heard_s[frame]
        self._heard_s[frame] = now_s
        if len(self._heard_s) > MOST_DOOR_FRAMES:
            del self._heard_s[next(iter(self._heard_s))]
        return True


class Tag:
    def __init__(self, config: TagConfig, layouts: Sequence[LayoutConfig]) -> None:
        self.name, self._config, self._layouts = config.name, config, layouts
        self._mac = parse_hex(config.mac or "", "mac")
        self._key = bytes.fromhex(config.key) if config.key else None
        # By format, and by whether the frame has a temperature: some tags send a frame with none,
        # and then one that has it, under the same count.
        self._counters: dict[tuple[str, bool], Counter] = {}
        self._door_frames = DoorFrames()
        self._heard_s = 0.0
        # Some tags send these in packets of their own.
        self._battery_pct: int | None = None
        self._battery_mv: int | None = None
        self.problem = ""  # why its last advertisement gave no sample
        self.keeps_log = False  # it is a RuuviTag

    def hear(
        self, payloads: Sequence[Payload], rssi_dbm: int | None, now_s: float, name: str = ""
    ) -> list[Sample | Contact]:
        """What one advertisement tells. `name` is the one that the tag advertises."""
        if now_s - self._heard_s > FORGET_S and self._key is None:
            self._counters = {}
        self._heard_s = now_s
        temp_c = humidity_pct = door_open = None
        for payload in worth_decoding(payloads):
            try:
                found = decode(*payload, self._mac, self._key, self._layouts, name)
                self._check_sender(found)
                if found.door_open is not None and self._door_frames.is_current(found, now_s):
                    door_open = found.door_open
                self._check_measurement(found)
            except Undecodable as error:
                self.problem = str(error)
                continue
            self.keeps_log = found.format in LOGGING_FORMATS
            temp_c = temp_c if found.temp_c is None else found.temp_c
            if found.humidity_pct is not None and 0 <= found.humidity_pct <= 100:
                humidity_pct = found.humidity_pct
            if found.battery_pct is not None and 0 <= found.battery_pct <= 100:
                self._battery_pct = found.battery_pct
            self._battery_mv = found.battery_mv or self._battery_mv
        health = self._battery_pct, self._battery_mv, rssi_dbm
        told: list[Sample | Contact] = []
        if temp_c is not None:
            told.append(Sample(self.name, temp_c, humidity_pct, *health))
        if door_open is not None:
            told.append(Contact(self.name, door_open, *health))
        return told

    def _check_sender(self, found: Decoded) -> None:
        if self._config.format not in (None, found.format):
            raise Undecodable(f"it sends {found.format}, not {self._config.format}")
        if self._key and not found.encrypted:
            raise Undecodable("it has a key, but sent a plain payload")

    def _check_measurement(self, found: Decoded) -> None:
        if found.temp_c is not None and not is_plausible(found.temp_c):
            raise Undecodable(f"it sends {found.temp_c:g} °C, which cannot be right")
        if found.counter is not None:
            counter = self._counters.setdefault((found.format, found.temp_c is None), Counter())
            if not counter.is_new(found.counter, 1 << found.counter_bits):
                raise Undecodable("it repeats an old measurement")
