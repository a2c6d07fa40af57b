"""The estimate of τ: a small extended Kalman filter for one load.

    dT/dt = pace × (air + offset − T) + door_c_per_h × (the door is open)

The offset, the pace and the door's rate are learnt from the readings. While driving, τ is
pace × offset: what the load does that the reefer's air does not explain.
"""

import math

from msgspec import Struct

from edge.core.thermal.air import AirPeriod

# What is believed of any truck before its first reading: mean and standard deviation.
OFFSET_C = (0.0, 1.2)
LOG_PACE = (math.log(0.6), 0.6)  # per hour
DOOR_C_PER_H = (0.3, 1.5)
PACE_RANGE = (math.log(0.1), math.log(4.0))
MOST_OFFSET_C = 12.0
# The variance that each gains in an hour.
TEMP_DRIFT, UPSET_DRIFT, OFFSET_DRIFT, PACE_DRIFT, DOOR_DRIFT = 0.018, 0.25, 0.25, 0.003, 1.0

Row = tuple[float, float, float, float]


class Belief(Struct, frozen=True, array_like=True):
    temp_c: float
    offset_c: float
    log_pace: float
    door_c_per_h: float
    cov: tuple[Row, Row, Row, Row]

    @property
    def pace_per_h(self) -> float:
        return math.exp(self.log_pace)

    @property
    def sd_c(self) -> float:
        return math.sqrt(max(self.cov[0][0], 0.0))

    @property
    def offset_sd_c(self) -> float:
        return math.sqrt(max(self.cov[1][1], 0.0))

    @property
    def log_pace_sd(self) -> float:
        return math.sqrt(max(self.cov[2][2], 0.0))

    @property
    def tau_c_per_h(self) -> float:
        return self.pace_per_h * self.offset_c

    @property
    def tau_sd_c_per_h(self) -> float:
        d, cov = self.offset_c, self.cov
        variance = cov[1][1] + 2 * d * cov[1][2] + d * d * cov[2][2]
        return self.pace_per_h * math.sqrt(max(variance, 0.0))


def prior(temp_c: float, sd_c: float, like: Belief | None = None) -> Belief:
    """Start a filter. `like` is an earlier load on the truck, whose pace is the better guess."""
    log_pace = like.log_pace if like else LOG_PACE[0]
    cov = (
        (sd_c**2, 0.0, 0.0, 0.0),
        (0.0, OFFSET_C[1] ** 2, 0.0, 0.0),
        (0.0, 0.0, LOG_PACE[1] ** 2, 0.0),
        (0.0, 0.0, 0.0, DOOR_C_PER_H[1] ** 2),
    )
    return Belief(temp_c, OFFSET_C[0], log_pace, DOOR_C_PER_H[0], cov)


def advance(belief: Belief, hours: float, period: AirPeriod) -> Belief:
    """The filter's prediction, after so many hours in that air."""
    pace, (p0, p1, p2, p3) = belief.pace_per_h, belief.cov
    kept = math.exp(-pace * hours)
    settles_c = period.air_c + belief.offset_c
    door_h = period.door * (1 - kept) / pace
    temp_c = settles_c + (belief.temp_c - settles_c) * kept + belief.door_c_per_h * door_h
    # Only the temperature moves, so only its row of the Jacobian is not the identity's.
    f0, f1, f2, f3 = kept, 1 - kept, -pace * hours * kept * (belief.temp_c - settles_c), door_h
    r0, r1, r2, r3 = (f0 * p0[i] + f1 * p1[i] + f2 * p2[i] + f3 * p3[i] for i in range(4))
    hours = min(hours, 12.0)
    drift = (UPSET_DRIFT if period.upset else TEMP_DRIFT) * (1 - kept * kept) / (2 * pace)
    # The offset wanders during a long step too, and takes the temperature with it.
    drift += OFFSET_DRIFT * hours * f1 * f1 / 3
    pace_drift = PACE_DRIFT * hours if p2[2] < LOG_PACE[1] ** 2 else 0.0
    cov = (
        (f0 * r0 + f1 * r1 + f2 * r2 + f3 * r3 + drift, r1, r2, r3),
        (r1, p1[1] + OFFSET_DRIFT * hours, p1[2], p1[3]),
        (r2, p2[1], p2[2] + pace_drift, p2[3]),
        (r3, p3[1], p3[2], p3[3] + DOOR_DRIFT * hours * period.door),
    )
    return Belief(temp_c, belief.offset_c, belief.log_pace, belief.door_c_per_h, cov)


def correct(belief: Belief, temp_c: float, noise_c: float) -> Belief:
    """The filter's update, for a reading whose standard deviation is `noise_c`."""
    first = belief.cov[0]
    spread = first[0] + noise_c**2
    pull = (temp_c - belief.temp_c) / spread
    a, b, c, d = (
        (
            row[0] - share * first[0],
            row[1] - share * first[1],
            row[2] - share * first[2],
            row[3] - share * first[3],
        )
        for row, share in zip(belief.cov, (each / spread for each in first), strict=True)
    )
    return Belief(
        belief.temp_c + pull * first[0],
        min(max(belief.offset_c + pull * first[1], -MOST_OFFSET_C), MOST_OFFSET_C),
        min(max(belief.log_pace + pull * first[2], PACE_RANGE[0]), PACE_RANGE[1]),
        belief.door_c_per_h + pull * first[3],
        (a, b, c, d),
    )
