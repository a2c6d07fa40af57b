"""What a codec gives, and how it refuses."""

from msgspec import Struct

# No load is outside this. Failing tags send legal values that are, such as ±163 °C and 85 °C.
PLAUSIBLE_C = (-60.0, 85.0)


class Undecodable(ValueError):
    """The bytes are not what they claim to be. The message says how."""


class Decoded(Struct, frozen=True):
    format: str
    temp_c: float | None = None
    humidity_pct: float | None = None
    battery_pct: int | None = None
    battery_mv: int | None = None
    counter: int | None = None  # goes up with each measurement, and wraps at `counter_bits`
    counter_bits: int = 8
    encrypted: bool = False
    door_open: bool | None = None  # from a contact, or a tag that senses a magnet


def is_plausible(temp_c: float) -> bool:
    return PLAUSIBLE_C[0] < temp_c < PLAUSIBLE_C[1]
