"""One pallet's exposure across power cuts, which the store's timeline leaves out.

Readings since the last cut are kept apart from those before it, and the two are joined only when
asked. So a correction of the clock changes the length of the cut, and moves no reading.
"""

from msgspec import Struct
from msgspec.structs import replace

from edge.core.thermal import shelf_life
from edge.core.thermal.shelf_life import Exposure, TimedTemp, Usage
from edge.core.trip import Load

CREEP = 1.1  # at each reading; a few dropouts in a row must not pass for a tag's habit


class Life(Struct, frozen=True, omit_defaults=True):
    from_t: float  # when it was loaded, on the timeline of `earlier`
    earlier: Exposure = Exposure()
    recent: Exposure = Exposure()
    off_s: float | None = None  # how long the last cut was, as far as is known; None: no cut
    usual_s: float = 60.0  # between its tag's broadcasts: it creeps towards their median
    logged_s: float = 0.0  # between its logger's last two samples: a logger keeps a steady pace


def record(life: Life, load: Load, point: TimedTemp, source: str) -> Life:
    """Enter a reading. A logger's may lie in the cut, or before it."""
    then_t, last = point[0] + (life.off_s or 0.0), life.earlier.last
    if then_t < life.from_t:
        return life
    wait_s = point[0] - life.recent.last[0] if life.recent.last else 0.0
    if source == "ble" and wait_s > 0:
        usual_s = min(max(wait_s, life.usual_s / CREEP), life.usual_s * CREEP)
        life = replace(life, usual_s=min(usual_s, shelf_life.SLOWEST_TAG_S))
    if source in ("ble", "ble_log"):
        gap_s = shelf_life.longest_wait_s(life.usual_s)
    else:
        gap_s = max(shelf_life.GAP_S, shelf_life.longest_wait_s(life.logged_s))
        if wait_s > 0:
            life = replace(life, logged_s=min(wait_s, shelf_life.SLOWEST_LOGGER_S))
    if last and then_t <= last[0]:
        earlier = shelf_life.record(life.earlier, load, (then_t, point[1]), gap_s)
        return replace(life, earlier=earlier)
    return replace(life, recent=shelf_life.record(life.recent, load, point, gap_s))


def after_cut(life: Life, load: Load) -> Life:
    from_t = life.from_t - (life.off_s or 0.0)
    return replace(life, from_t=from_t, earlier=_joined(life, load), recent=Exposure(), off_s=0.0)


def timed(life: Life, off_s: float) -> Life:
    """Say how long the last cut was. It is nothing to a pallet that was loaded since."""
    return life if life.off_s is None else replace(life, off_s=off_s)


def unpowered_s(life: Life, loaded_t: float) -> float:
    """All the time without power since the pallet was loaded, as far as it is known."""
    return loaded_t - life.from_t + (life.off_s or 0.0)


def usage(life: Life, load: Load, to_t: float, estimate_c: float) -> Usage:
    from_t = life.from_t - (life.off_s or 0.0)
    return shelf_life.total(_joined(life, load), load, from_t, to_t, estimate_c)


def _joined(life: Life, load: Load) -> Exposure:
    return shelf_life.join(shelf_life.shift(life.earlier, -(life.off_s or 0.0)), life.recent, load)
