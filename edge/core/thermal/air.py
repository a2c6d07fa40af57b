"""A compartment's air from its nose to its door: its recent history, and how it usually runs."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from statistics import fmean, linear_regression

from msgspec import Struct
from msgspec.structs import replace

SETTLING_S = 600.0  # after a door or a defrost, until the air says something about the truck again
HABIT_S = 2700.0  # how far back the habits look
UPSET_HABIT_S = 3 * 3600.0
LONGEST_STEP_S = 600.0  # a reading says little of the air for longer than this
# Air that is further from the setpoint is on its way to a new one, or in trouble. It is no habit.
HABIT_RANGE_C = -5.0, 3.5
ASSUMED_CHILL_C = 1.0  # how far the supply air runs below the setpoint, until it is measured
FINE_PERIODS = 30
COARSE_S = 600.0
MOST_PERIODS = 120


class Profile(Struct, frozen=True, array_like=True):
    """A temperature that changes evenly along the compartment."""

    nose_c: float
    door_c: float

    def at(self, place: float) -> float:
        """From 0 at the nose to 1 at the door."""
        return self.nose_c + place * (self.door_c - self.nose_c)

    @property
    def mean_c(self) -> float:
        return self.at(0.5)

    def plus(self, by_c: float) -> "Profile":
        return Profile(self.nose_c + by_c, self.door_c + by_c)

    def towards(self, other: "Profile", share: float) -> "Profile":
        return Profile(
            self.nose_c + share * (other.nose_c - self.nose_c),
            self.door_c + share * (other.door_c - self.door_c),
        )


class AirPeriod(Struct, frozen=True, array_like=True):
    """The air from `t` until the next period."""

    t: float
    air: Profile
    upset: bool = False  # a door or a defrost is stirring things


class Air(Struct, frozen=True):
    periods: tuple[AirPeriod, ...]
    upset_t: float | None = None  # when a door or a defrost was last seen
    excess: Profile = Profile(0.0, 0.0)  # the air less the setpoint on average, when it is calm
    chill_c: float = ASSUMED_CHILL_C  # the setpoint less the supply air, likewise
    learnt_s: float = 300.0  # the weight behind those two
    upset_c: float = 0.3  # what doors and defrosts add to the air, averaged over all the time

    @property
    def now(self) -> Profile:
        return self.periods[-1].air

    def is_upset(self, t: float) -> bool:
        return self.upset_t is not None and t - self.upset_t < SETTLING_S


def start(t: float, air_c: float) -> Air:
    return Air((AirPeriod(t, Profile(air_c, air_c)),))


def fit(readings: Sequence[tuple[float, float]]) -> Profile:
    """The profile that is nearest to these readings, each a place and a temperature."""
    places, temps_c = zip(*readings, strict=True)
    if len(set(places)) < 2:
        return Profile(fmean(temps_c), fmean(temps_c))
    slope_c, nose_c = linear_regression(places, temps_c)
    # Beyond the sensors nothing is known, so neither end is taken past what one of them reads.
    least_c, most_c = min(temps_c), max(temps_c)
    return Profile(*(min(max(end_c, least_c), most_c) for end_c in (nose_c, nose_c + slope_c)))


def learn(air: Air, t: float, measured: Profile, setpoint_c: float, supply_c: float | None) -> Air:
    """Take measured air into the habits. Call it before `add`, which notes the same moment."""
    step_s, excess = (
        min(max(t - air.periods[-1].t, 0.0), LONGEST_STEP_S),
        measured.plus(-setpoint_c),
    )
    added_c = max(excess.mean_c - air.excess.mean_c, 0.0) if air.is_upset(t) else 0.0
    air = replace(air, upset_c=air.upset_c + step_s / UPSET_HABIT_S * (added_c - air.upset_c))
    if air.is_upset(t) or not HABIT_RANGE_C[0] < excess.mean_c <= HABIT_RANGE_C[1]:
        return air
    learnt_s = min(air.learnt_s + step_s, HABIT_S)
    share, chill_c = step_s / learnt_s, air.chill_c
    if supply_c is not None:
        chill_c += share * (setpoint_c - supply_c - chill_c)
    return replace(
        air, excess=air.excess.towards(excess, share), chill_c=chill_c, learnt_s=learnt_s
    )


def add(air: Air, t: float, now: Profile) -> Air:
    """Note the air. Old periods are merged, so that a log tapped hours late still finds its air."""
    if t < air.periods[-1].t:
        return air
    periods = [*air.periods, AirPeriod(t, now, air.is_upset(t))]
    if len(periods) > FINE_PERIODS + 2:
        one, two, three = periods[-FINE_PERIODS - 2 : -FINE_PERIODS + 1]
        if 0 < three.t - one.t <= COARSE_S:
            merged = one.air.towards(two.air, (three.t - two.t) / (three.t - one.t))
            periods[-FINE_PERIODS - 2 : -FINE_PERIODS] = [
                AirPeriod(one.t, merged, one.upset or two.upset)
            ]
    return replace(air, periods=tuple(periods[-MOST_PERIODS:]))


def between(air: Air, from_t: float, to_t: float) -> Iterator[tuple[float, AirPeriod]]:
    """Each period in that time, with how many hours of it."""
    periods = air.periods
    index = max(bisect_right(periods, from_t, key=lambda period: period.t) - 1, 0)
    while from_t < to_t:
        until_t = min(periods[index + 1].t, to_t) if index + 1 < len(periods) else to_t
        if until_t > from_t:
            yield (until_t - from_t) / 3600, periods[index]
            from_t = until_t
        index += 1


def mean_c(air: Air, place: float, from_t: float, to_t: float) -> float:
    degree_hours = sum(hours * period.air.at(place) for hours, period in between(air, from_t, to_t))
    return degree_hours * 3600 / (to_t - from_t)


def least_c(air: Air, place: float, from_t: float, to_t: float, sign: int = 1) -> float:
    """The coldest air in that time, or with a `sign` of −1 the warmest: that between doors."""
    return sign * min(sign * period.air.at(place) for _, period in between(air, from_t, to_t))
