"""Draws the paper's random days, with our figures where it gives none, and drives a route."""

from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from edge.core.trip import Load, Stop, Trip, TripScenario, Tuning, Uncertainty
from edge.routing.arrays import Array
from edge.routing.cost.deviation import penalty
from edge.routing.paper.adaptive import predict_c

# The paper's own.
SPEED_KMH, DISTANCES_KM = 40.0, (15.0, 60.0)
DELAY_CHANCE, DELAY_H = 0.2, (0.5, 0.2)
# The paper gives none of these.
UNIFORM_DELAY_H = 0.5  # the longest of Table 2's delays: the mean of the other kind
ALPHA = 0.2  # how far a load's life varies either way
REQUIRED_SHARE = 0.5  # of its life, that a load must arrive with
PLANNING_SCENARIOS = 50  # as many as the paper tests on
EARLIER_TRIPS = 5  # that τ is estimated from: a working week
LASTING_SHARE = 0.5  # of τ's variance, which is the stop's own from trip to trip

APPLE = Load("apple", 5, 2, 8, shelf_life_days=30)
PRODUCTS = (
    APPLE,
    Load("banana", 13.5, 12, 16, shelf_life_days=14),
    Load("tomato", 13, 10, 16, shelf_life_days=10),
    Load("strawberry", 0.5, -0.5, 4, shelf_life_days=7),
)


@dataclass(frozen=True)
class RandomDay:
    """One random day: what happens, and what a planner could know beforehand."""

    travel_min: Array
    delay_min: Array  # by stop, as it turned out
    shift_c: Array
    estimate_c: Array  # of `shift_c`, from earlier trips
    foreseen_min: Array  # [scenario, stop]: the delays that the static models plan on
    loads: tuple[Load, ...]
    tuning: Tuning

    def trip(self, shift_c: Array | None = None) -> Trip:
        """Make the trip that a planner sees: the expected delays, and what it believes of τ."""
        size, delays = len(self.travel_min), self.foreseen_min
        shifts = np.zeros(size) if shift_c is None else shift_c
        stops = (
            Stop(str(i), service_min=float(delays[:, i].mean()), shift_c=float(shifts[i]))
            for i in range(size)
        )
        uncertainty = Uncertainty(
            service_max_min=tuple(delays.max(axis=0).tolist()),
            service_sd_min=tuple(delays.std(axis=0).tolist()),
            scenarios=tuple(
                TripScenario(1 / len(delays), service_min=tuple(row)) for row in delays.tolist()
            ),
        )
        travel = tuple(map(tuple, self.travel_min.tolist()))
        return Trip(
            tuple(stops),
            travel_min=travel,
            loads=self.loads,
            tuning=self.tuning,
            uncertainty=uncertainty,
        )


@dataclass(frozen=True)
class Result:
    """What driving one route on one day comes to."""

    hours: float
    deviation_c: float  # Σ |p − θ|, over stops and loads
    reported_c: float  # Σ D, as the MILP has it: the part outside the band is slack
    cost_h: float  # the paper's own
    mean_error_c: float  # of the first load


def draw(
    seed: tuple[int, ...],
    stops: int = 10,
    loads: tuple[Load, ...] = PRODUCTS,
    beta: float = 0.5,
    sigma_c: float = 1.0,
    uniform_delays: bool = False,
) -> RandomDay:
    """Draw one day from the paper's distributions."""
    generator, size = np.random.default_rng(seed), stops + 1
    distances_km = np.triu(generator.uniform(*DISTANCES_KM, (size, size)), 1)
    shape = (PLANNING_SCENARIOS + 1, size)
    delayed = generator.random(shape) < DELAY_CHANCE
    delays_h: Array = np.where(delayed, np.maximum(generator.normal(*DELAY_H, shape), 0), 0.0)
    if uniform_delays:
        delays_h = generator.uniform(0, UNIFORM_DELAY_H, shape)
    delays_h[:, 0] = 0
    lasting = generator.normal(0, LASTING_SHARE**0.5, size)
    shifts_c = sigma_c * (
        lasting + generator.normal(0, (1 - LASTING_SHARE) ** 0.5, (EARLIER_TRIPS + 1, size))
    )
    lives = [(load.shelf_life_days or 0) * (1 + generator.uniform(-ALPHA, ALPHA)) for load in loads]
    return RandomDay(
        travel_min=(distances_km + distances_km.T) / SPEED_KMH * 60,
        delay_min=60 * delays_h[0],
        shift_c=shifts_c[0],
        estimate_c=shifts_c[1:].mean(axis=0),
        foreseen_min=60 * delays_h[1:],
        loads=tuple(
            replace(load, shelf_life_days=life, required_life_days=REQUIRED_SHARE * life)
            for load, life in zip(loads, lives, strict=True)
        ),
        tuning=Tuning(beta=beta),
    )


def drive(day: RandomDay, route: list[int], beta: float) -> Result:
    """Drive `route`, from the depot back to it, through the day as it turned out."""
    bands_c = [(load.ideal_c, load.min_c, load.max_c) for load in day.loads]
    ideal_c, min_c, max_c = np.array(bands_c).T
    temps_c, reached = ideal_c, []
    for stop in route[1:-1]:
        reached.append(temps_c := predict_c(temps_c, ideal_c, day.shift_c[stop], beta))
    errors_c, low_c, high_c = np.array(reached) - ideal_c, min_c - ideal_c, max_c - ideal_c
    hours = (day.travel_min[route[:-1], route[1:]].sum() + day.delay_min.sum()) / 60
    penalty_h = penalty(errors_c, low_c, high_c, day.tuning.lambda1, day.tuning.lambda2)
    return Result(
        hours=float(hours),
        deviation_c=float(np.abs(errors_c).sum()),
        reported_c=float(np.abs(np.clip(errors_c, low_c, high_c)).sum()),
        cost_h=float(hours + penalty_h.sum()),
        mean_error_c=float(np.abs(errors_c[:, 0]).mean()),
    )
