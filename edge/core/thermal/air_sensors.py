"""What each sensor of a compartment's air last read, and whether that shows a door opening."""

from collections.abc import Sequence

from msgspec import Struct

from edge.core.thermal.shelf_life import TimedTemp

RETURN_AIR = ""  # stands for the reefer's own probe among the air tags, none of which has this name
FRESH_S = 600.0  # a reading says little of the air after this: a door or a defrost is as long
MISSED_READINGS = 2.5  # two in a row may be chance
MOST_SILENT_S = 4500.0  # however seldom a sensor has spoken
# Through its case, a tag shows a door at this pace. Neither a defrost nor a dead unit is as quick.
JUMP_C, JUMP_S = 2.0, 240.0
COLD_JUMP_C = 3.0  # under the setpoint: the unit's own cooling is as quick, and stops sooner
BY_THE_DOOR = 1.3  # a door moves the air there at least so many times as far as at the nose
KEPT_EVERY_S = 50.0
# A door shuts again, and the air turns back. A defrost as steep goes on for longer than this.
TURN_C, LONGEST_RISE_S = 0.3, 1080.0
LATE_S = 3600.0  # a reading that comes later than this is history, not news


class AirReading(Struct, frozen=True, array_like=True):
    """A sensor's newest reading."""

    t: float
    temp_c: float
    heard_t: float  # when it came, which through a cloud is later
    wait_s: float = 0.0  # how long it usually takes for the next
    earlier: tuple[TimedTemp, ...] = ()  # of the last `JUMP_S`


class Jump(Struct, frozen=True, array_like=True):
    """A jump of the air by the door, which has yet to turn back."""

    from_t: float
    sign: int
    furthest_c: float


def follow(last: AirReading | None, t: float, temp_c: float, now_t: float) -> AirReading:
    """Take a sensor's next reading. One that is no newer than its last changes nothing."""
    heard_t = came_t(t, now_t)
    if last is None:
        return AirReading(t, temp_c, heard_t)
    if t <= last.t:
        return last
    earlier = [reading for reading in last.earlier if t - reading[0] <= JUMP_S]
    if t - last.t <= JUMP_S and (not earlier or last.t - earlier[-1][0] >= KEPT_EVERY_S):
        earlier.append((last.t, last.temp_c))
    return AirReading(t, temp_c, heard_t, usual_wait_s(last.wait_s, t - last.t), tuple(earlier))


def came_t(t: float, now_t: float) -> float:
    """When a reading of `t` counts as having come, if it is taken in at `now_t`."""
    return min(max(t, now_t), t + LATE_S)


def usual_wait_s(usual_s: float, wait_s: float) -> float:
    """A sensor's habit after one more wait. One outage does not make it a slow sensor."""
    return min(wait_s, 2 * usual_s) if usual_s else wait_s


def chance_silence_s(wait_s: float) -> float:
    """The longest silence that may be chance, for a sensor with that habit."""
    return min(MISSED_READINGS * wait_s, MOST_SILENT_S)


def fresh_s(wait_s: float) -> float:
    """For how long the word of a sensor with that habit stands."""
    return max(FRESH_S, chance_silence_s(wait_s))


def watch_for_door(
    jump: Jump | None, readings: Sequence[AirReading], setpoint_c: float
) -> tuple[Jump | None, float | None]:
    """Follow a jump. Once it turns back in time, also gives about when the door opened.

    `readings` go from the nose to the door.
    """
    if not readings:
        return None, None
    if jump is None:
        return _find_jump(readings, setpoint_c), None
    by_door = readings[-1]
    back_c = jump.sign * (jump.furthest_c - by_door.temp_c)
    if back_c >= TURN_C:
        return None, jump.from_t if by_door.t - jump.from_t <= LONGEST_RISE_S else None
    return Jump(jump.from_t, jump.sign, by_door.temp_c) if back_c < 0 else jump, None


def _find_jump(readings: Sequence[AirReading], setpoint_c: float) -> Jump | None:
    if not (by_door := readings[-1]).earlier:
        return None
    from_t, from_c = by_door.earlier[0]
    jump_c, over_c = by_door.temp_c - from_c, by_door.temp_c - setpoint_c
    warmed = jump_c >= JUMP_C and over_c >= JUMP_C
    if not (warmed or (jump_c <= -JUMP_C and over_c <= -COLD_JUMP_C)):
        return None
    if len(readings) > 1 and (nose := readings[0]).earlier:
        at_nose_c = nose.temp_c - nose.earlier[0][1]
        if BY_THE_DOOR * at_nose_c / jump_c > 1:
            return None
    calm = (t for t, temp_c in by_door.earlier if abs(temp_c - from_c) < JUMP_C / 4)
    return Jump(max(calm, default=from_t), 1 if warmed else -1, by_door.temp_c)
