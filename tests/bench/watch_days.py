"""The watch benchmark's trucks and their days. A seed gives the same ones in every fit."""

import random
from dataclasses import replace as refitted

from msgspec.structs import replace

from hwsim.runs import Bay
from hwsim.scenario import Fault, ScenarioProduct, Weather, draw
from tests.bench import rescue_days

WEEK = 7
# By a truck's seed, in turn.
WORK = "mixed", "hot round", "mixed", "winter", "frozen"
SALADS = ScenarioProduct("lettuce", 3.3, 0.0, 5.0, 14, 17)  # at 38 °F, under a ceiling of 41
SLOW_FAULTS = "leak", "iced_coil", "thermostat_drift"
FROZEN_WALLS = 0.4  # W/(m²·K): the most that ATP allows for frozen goods
HOT_C, WINTER_C = (24, 32), (-20, 0)


def work_of(truck):
    return WORK[truck % len(WORK)]


def healthy(truck, day, mean_c=None):
    """One day of a truck. It keeps its box and its kind of load, and the rest is drawn anew."""
    work, dice = work_of(truck), random.Random(f"watch {truck} {day}")
    scenario = rescue_days.healthy(truck, tropical=work == "winter" and truck % 2 == 0)
    if work == "hot round":
        # Its stops are in no good order, so they lie close: a leg takes about as long as a town's.
        one_product = {"compartments": (), "runs": (), "shortest_order": False, "product": SALADS}
        scenario = replace(scenario, stops=14, radius_km=dice.uniform(4, 9), **one_product)
    elif work == "frozen":
        scenario = _with_frozen_nose(scenario)
    if mean_c is None:
        mean_c = dice.uniform(*{"hot round": HOT_C, "winter": WINTER_C}.get(work, (0, 32)))
    box = scenario.box
    if work == "winter":
        lost_w_k = box.walls_w_m2_k * box.area_m2 + box.leak_w_k
        needed_w = lost_w_k * (scenario.compartments[-1].setpoint_c - WINTER_C[0])
        box = refitted(box, heating_w=max(box.heating_w, rescue_days.RESERVE * needed_w))
    since_min = dice.uniform(0, box.defrost_every_min - box.defrost_min)
    return replace(
        scenario,
        seed=truck + (day + 1) * 10**6,
        start_hour=dice.randint(5, 12),
        weather=Weather(mean_c, dice.uniform(3, 7), dice.uniform(0, 8)),
        box=refitted(box, since_defrost_min=since_min),
    )


def _with_frozen_nose(scenario):
    (run,) = scenario.runs
    pallets = tuple(
        replace(order, products=("frozen peas",)) if order.compartment == "front" else order
        for order in run.pallets
    )
    bays = Bay(-20.0, -22.0, -18.0, "front", 3), *scenario.compartments[1:]
    # Its unit is sized for −20 °C, where it gives much less.
    box = refitted(scenario.box, walls_w_m2_k=FROZEN_WALLS, capacity_w=2 * scenario.box.capacity_w)
    return replace(scenario, compartments=bays, runs=(replace(run, pallets=pallets),), box=box)


def usual_hot_round(seed):
    """Fourteen stops at 38 °F on the simulator's usual truck, with legs of about 20 minutes."""
    usual, dice = draw(seed), random.Random(f"hot round {seed}")
    return replace(
        usual,
        stops=14,
        radius_km=dice.uniform(7, 16),
        product=SALADS,
        weather=replace(usual.weather, mean_c=dice.uniform(*HOT_C)),
        box=refitted(usual.box, defrost_min=dice.uniform(10, 40)),
    )


def sudden(truck, day):
    """A hot day on which the compressor stops in the first hour."""
    dice = random.Random(f"sudden {truck} {day}")
    scenario = healthy(truck, day, dice.uniform(*HOT_C))
    return replace(scenario, faults=(Fault("compressor", dice.randint(10, 60)),))


def slow(truck, day):
    """A hot day on which a slow failure runs its course in two to four hours."""
    dice = random.Random(f"slow {truck} {day}")
    kind = SLOW_FAULTS[(truck + day) % len(SLOW_FAULTS)]
    fault = Fault(kind, by_c=dice.choice([-1, 1]) * dice.uniform(4, 8))
    fault = replace(fault, over_min=dice.uniform(120, 240))
    return replace(healthy(truck, day, dice.uniform(*HOT_C)), faults=(fault,))
