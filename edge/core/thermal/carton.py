"""How a pallet's outer cartons follow the air round them: the physics of the one filter.

    cartons' = pace × (0.8 × (air + offset) + 0.2 × core − cartons)
    core'    = (cartons − core) / 15 h

A tag's readings teach the offset and the pace. While driving, τ is what the offset does in an hour.
A pallet with no tag follows the same equations, and is never corrected.
"""

import math

from msgspec import Struct

from edge.core.thermal import kalman
from edge.core.thermal.kalman import Gaussian

CARTONS, CORE, OFFSET, LOG_PACE = range(4)
AIR_SHARE = 0.8  # of the cartons' exchange of heat; the rest is with the pallet's core
CORE_H = 15.0
# A tag on a carton follows the air in about an hour: sooner if it is bare, later if it is wrapped.
USUAL_LOG_PACE, LOG_PACE_SD = math.log(0.9), 0.45
PACE_RANGE = math.log(0.1), math.log(4.0)
OFFSET_SD_C = 1.2  # from the measured air to a tag: its spot in the box, and both sensors' errors
MOST_OFFSET_C = 12.0
CORE_SD_C = 0.5  # from its cartons, when a pallet's tag is first read
SPOT_SD_C = 0.35  # of an untagged pallet's spot, from the air that is measured on both sides of it
# The variance that each gains in an hour.
CARTON_DRIFT, UPSET_DRIFT, OFFSET_DRIFT, PACE_DRIFT = 0.018, 0.25, 0.25, 0.003
LONGEST_DRIFT_H = 12.0


class Belief(Struct, frozen=True, array_like=True):
    """What is believed of one pallet. `temp_c` is of its outer cartons, where a tag would be."""

    state: Gaussian
    tagged: bool  # a reading has been taken, so the offset and the pace are being learnt

    @property
    def temp_c(self) -> float:
        return self.state.mean[CARTONS]

    @property
    def core_c(self) -> float:
        return self.state.mean[CORE]

    @property
    def offset_c(self) -> float:
        return self.state.mean[OFFSET]

    @property
    def log_pace(self) -> float:
        return self.state.mean[LOG_PACE]

    @property
    def pace_per_h(self) -> float:
        return math.exp(self.log_pace)

    @property
    def sd_c(self) -> float:
        return self.state.sd(CARTONS)

    @property
    def offset_sd_c(self) -> float:
        return self.state.sd(OFFSET)

    @property
    def log_pace_sd(self) -> float:
        return self.state.sd(LOG_PACE)

    @property
    def tau_c_per_h(self) -> float:
        return AIR_SHARE * self.pace_per_h * self.offset_c

    @property
    def tau_sd_c_per_h(self) -> float:
        return AIR_SHARE * self.pace_per_h * self.state.sd_of((0.0, 0.0, 1.0, self.offset_c))


def assumed(temp_c: float, sd_c: float, log_pace: float = USUAL_LOG_PACE) -> Belief:
    """A pallet that no tag has measured. Its cartons and its core are at one temperature."""
    state = kalman.independent((temp_c, temp_c, 0.0, log_pace), (sd_c, 0.0, SPOT_SD_C, LOG_PACE_SD))
    both = (1.0, 0.0, 0.0, 0.0)
    return Belief(kalman.predict(state, state.mean, (both, both), ()), tagged=False)


def first_read(temp_c: float, sd_c: float, log_pace: float) -> Belief:
    """A pallet whose tag is read for the first time, or for the first time since it was moved."""
    sds = sd_c, CORE_SD_C, OFFSET_SD_C, LOG_PACE_SD
    return Belief(kalman.independent((temp_c, temp_c, 0.0, log_pace), sds), tagged=True)


def with_habits(belief: Belief, offset_c: float, log_pace: float) -> Belief:
    """The same temperatures, with the offset and the pace that its neighbours have shown."""
    mean = belief.temp_c, belief.core_c, offset_c, log_pace
    return Belief(Gaussian(mean, belief.state.cov), belief.tagged)


def doubted(belief: Belief, sd_c: float) -> Belief:
    """The same, with a further error of the cartons' temperature."""
    state = belief.state
    return Belief(kalman.predict(state, state.mean, (), (sd_c * sd_c,)), belief.tagged)


def settles_c(air_c: float, offset_c: float, core_c: float) -> float:
    """Where the cartons are heading in that air."""
    return AIR_SHARE * (air_c + offset_c) + (1 - AIR_SHARE) * core_c


def core_after_c(core_c: float, cartons_c: float, hours: float) -> float:
    return cartons_c + (core_c - cartons_c) * math.exp(-hours / CORE_H)


def advance(belief: Belief, hours: float, air_c: float, upset: bool = False) -> Belief:
    """The filter's prediction. Air that a door or a defrost has `upset` is known less well."""
    cartons_c, core_c, offset_c, log_pace = belief.state.mean
    pace = math.exp(log_pace)
    kept, core_kept = math.exp(-pace * hours), math.exp(-hours / CORE_H)
    to_go_c = settles_c(air_c, offset_c, core_c) - cartons_c
    after_c = cartons_c + to_go_c * (1 - kept)
    mean = after_c, core_after_c(core_c, (cartons_c + after_c) / 2, hours), offset_c, log_pace
    by_air = AIR_SHARE * (1 - kept)
    jacobian = (
        (kept, 1 - kept - by_air, by_air, pace * hours * kept * to_go_c),
        (1 - core_kept, core_kept, 0.0, 0.0),
    )
    drift = (UPSET_DRIFT if upset else CARTON_DRIFT) * (1 - kept * kept) / (2 * pace)
    variances: tuple[float, ...] = (drift,)
    if belief.tagged:
        hours = min(hours, LONGEST_DRIFT_H)
        # The offset wanders during a long step too, and takes the temperature with it.
        drift += OFFSET_DRIFT * hours * by_air * by_air / 3
        pace_drift = PACE_DRIFT * hours if belief.log_pace_sd < LOG_PACE_SD else 0.0
        variances = drift, 0.0, OFFSET_DRIFT * hours, pace_drift
    return Belief(kalman.predict(belief.state, mean, jacobian, variances), belief.tagged)


def correct(belief: Belief, temp_c: float, noise_c: float) -> Belief:
    """The filter's update, for a reading whose standard deviation is `noise_c`."""
    after = Belief(kalman.update(belief.state, (1.0, 0.0, 0.0, 0.0), temp_c, noise_c), tagged=True)
    offset_c = min(max(after.offset_c, -MOST_OFFSET_C), MOST_OFFSET_C)
    return with_habits(after, offset_c, min(max(after.log_pace, PACE_RANGE[0]), PACE_RANGE[1]))
