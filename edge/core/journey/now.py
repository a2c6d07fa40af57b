"""What the journey knows of the world at the moment of an event."""

from msgspec import Struct

from edge.core.events import Settings

# A tag that is heard every minute has then missed ten readings in a row, which fading does not do.
GONE_S = 600.0
RECENT_S = 180.0  # two missed readings, and some slack
# A coin cell in the cold is near the cliff at the end of its life below either of these.
LOW_PCT, LOW_MV = 20, 2500


def is_flat(battery_pct: int | None, battery_mv: int | None) -> bool:
    """Whether a tag's battery should be changed before a trip."""
    return (battery_pct is not None and battery_pct < LOW_PCT) or (battery_mv or LOW_MV) < LOW_MV


class Heard(Struct, frozen=True, array_like=True):
    """A tag's last reading by radio."""

    t: float
    temp_c: float
    gap_s: float  # since the one before
    flat: bool = False  # its battery needs changing


class Now(Struct, frozen=True):
    t: float
    lived_s: float  # `t`, plus all the time that the gateway is known to have been off
    utc_s: float | None  # after a reboot, only the least that it can be
    time_known: bool
    time_settled: bool  # the clock has not jumped lately, so a wrong one has had time to be undone
    settings: Settings
    heard: dict[str, Heard]  # by sensor
    listening_t: float  # since when a tag could have been heard
    radio_ok: bool
    doors: dict[str, bool]  # whether it is open, for each compartment whose link or contact says
    position: tuple[float, float] | None  # the last fix, if it is from this boot
    position_t: float  # when the truck was last known to be there

    @property
    def door_open(self) -> bool:
        return any(self.doors.values())

    def was_heard(self, sensor: str | None, t: float) -> bool:
        """Whether the tag was still being heard at `t`, allowing for how seldom it sends."""
        last = self.heard.get(sensor or "")
        return last is not None and t - last.t <= max(RECENT_S, 1.5 * last.gap_s)

    def is_gone(self, sensor: str | None, for_s: float = GONE_S) -> bool:
        """Whether the tag has been silent for so long, while the radio has gone on working."""
        if (last := self.heard.get(sensor or "")) is None:
            return False
        until_t = max(last.t, self.listening_t) + max(for_s, 3 * last.gap_s)
        others = any(other.t >= until_t for other in self.heard.values())
        return self.t >= until_t and (self.radio_ok or others)
