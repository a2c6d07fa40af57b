"""How a load is, for people and for the planner. An estimate is labelled as one."""

from msgspec.structs import replace

from edge.core.status import LoadStatus
from edge.core.thermal import shelf_life, track
from edge.core.thermal.climate import Climate
from edge.core.thermal.estimate import MEASURED_S, Estimate


def measured(status: LoadStatus, estimate: Estimate, climate: Climate, t: float) -> LoadStatus:
    """Add a load's temperature and life to its status."""
    ride, belief, load = estimate.track, estimate.belief, estimate.load
    used = track.usage(ride, load, t if ride.until_t is None else ride.until_t, belief.temp_c)
    remaining_days, remaining_range_days = shelf_life.remaining(load, used)
    status = replace(
        status,
        used_days=load.used_days + used.days,
        remaining_days=remaining_days,
        remaining_range_days=remaining_range_days,
        out_of_band_min=(used.above_s + used.below_s) / 60,
    )
    if ride.last is None:
        if not estimate.informed:
            return status
        return replace(status, temp_c=belief.temp_c, estimated=True, sd_c=belief.sd_c)
    read_t = ride.last[0]
    estimated = status.aboard and (climate.age_s(read_t, t) > MEASURED_S or ride.strikes > 0)
    return replace(
        status,
        temp_c=belief.temp_c if estimated else ride.last[1],
        estimated=estimated,
        sd_c=belief.sd_c if estimated else None,
        age_s=t - read_t + climate.off_s(read_t, t, untimed_s=0.0),
        tau_c_per_h=belief.tau_c_per_h,
        tau_sd_c_per_h=belief.tau_sd_c_per_h,
    )
