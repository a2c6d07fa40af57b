"""How cold a pallet is thought to be now, and how far that can be trusted."""

from msgspec import Struct

from edge.core.thermal.carton import Belief, prior
from edge.core.thermal.climate import Climate
from edge.core.thermal.track import UNREAD_SD_C, Track, Trust, belief_at, trust
from edge.core.trip import Load

MEASURED_S = 900.0  # an older reading is only the start of an estimate
STALE_S = 1800.0  # by then a door or a defrost has probably come and gone unseen
STALE_LOG_S = 4 * 3600.0  # a leg between two taps, while the reefer's air carries the estimate on


class Estimate(Struct, frozen=True):
    key: str  # the pallet's
    load: Load
    track: Track
    belief: Belief
    trust: Trust | None  # None: there is no reading recent and settled enough to steer by
    estimated: bool

    @property
    def is_sure(self) -> bool:
        return self.trust == "good" and not self.estimated


def estimate(
    key: str, load: Load, track: Track, climate: Climate, setpoint_c: float | None, t: float
) -> Estimate:
    """Carry a track on to `t`. `setpoint_c` is what the reefer is known or thought to hold."""
    until_t = t if track.until_t is None else track.until_t
    belief, off_s = belief_at(track, climate.air, until_t), climate.off_s(track.belief_t, until_t)
    if track.last is None:
        return Estimate(key, load, track, belief, None, estimated=True)
    if off_s > MEASURED_S:  # nothing is known of the air while the power was off
        belief = prior(belief.temp_c, max(belief.sd_c, UNREAD_SD_C), belief)
    reefer, age_s = climate.live_reefer(t), t - track.belief_t + off_s
    carried = not track.live and reefer is not None and reefer.return_c is not None
    stale = age_s >= (STALE_LOG_S if carried else STALE_S)
    trusted = trust(track, load, load.ideal_c if setpoint_c is None else setpoint_c, t)
    unsure = stale or off_s > MEASURED_S or track.settling is not None
    estimated = age_s > MEASURED_S or not track.live
    return Estimate(key, load, track, belief, None if unsure else trusted, estimated)
