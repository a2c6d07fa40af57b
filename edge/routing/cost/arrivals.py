"""How each pallet would arrive along one timetable, for explanations and for the choices."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from edge.core.journey.legs import Visit
from edge.core.journey.request import Request
from edge.core.thermal.forecast import Opening, door_min_at
from edge.core.trip import Load
from edge.routing.cost.loss import expected_loss, forecast_of, value_of
from edge.routing.cost.spoilage import door_minutes, time_grid
from edge.routing.shipments import Shipment, Shortfall, aboard, shortfalls, spare_days, timetable_of

Openings = Callable[[str], list[Opening]]  # by compartment


class Arrival(NamedTuple):
    """One pallet at its hand-over."""

    load: Load
    stop: str
    minute: float  # from now
    temp_c: float
    used_days: float  # from now
    risk: float  # that it has left its band, or is short of life
    risk_now: float  # that it has already
    value: float
    cost: float  # of the life used and the risk together


def arrivals(request: Request, timetable: Sequence[Visit]) -> list[Arrival]:
    """Follow each pallet that is aboard to its stop in `timetable`."""
    due_min = {visit.stop.id: visit.start_min - request.now_min for visit in timetable}
    doors = openings(request, timetable)
    return [
        arrival(request, shipment, due_min[shipment.drop], doors) for shipment in aboard(request)
    ]


def forecast_shortfalls(request: Request, stops: Sequence[str]) -> list[Shortfall]:
    """The loads that arrive short of life: by their forecast, or at their ideal if collected."""
    timetable = timetable_of(request, stops)
    return [
        Shortfall(pallet.load, 24 * short_days)
        for pallet in arrivals(request, timetable)
        if (short_days := pallet.used_days - spare_days(request, pallet.load)) > 0
    ] + shortfalls(replace(request, aboard=frozenset()), timetable)


def openings(request: Request, timetable: Sequence[Visit]) -> Openings:
    """When a compartment will be open, at the origin and at each stop."""
    left_min = [(request.origin, request.leave_min)]
    left_min += [(visit.stop.id, visit.leave_min) for visit in timetable[:-1]]

    @cache
    def of(compartment: str) -> list[Opening]:
        doors = door_minutes(request, compartment)
        until_min = [(doors[stop], minute - request.now_min) for stop, minute in left_min]
        return [(until - open_min, until) for open_min, until in until_min if open_min]

    return of


def arrival(request: Request, shipment: Shipment, minute: float, doors: Openings | None) -> Arrival:
    """Follow one pallet to a hand-over `minute` from now."""
    forecast, minute = forecast_of(request, shipment), max(minute, 0.0)
    before = [each for each in doors(forecast.compartment) if each[1] <= minute] if doors else []
    faded_min = peak_min = then = 0.0
    for since, until in before:
        faded_min *= np.exp(-forecast.fade_per_h * (until - then) / 60)
        faded_min, then = faded_min + until - since, until
        peak_min = max(peak_min, faded_min)
    minutes = np.minimum(time_grid(minute), minute)
    loss = expected_loss(request, shipment.load, forecast, minutes, np.array([0.0, peak_min]))
    temp_c, _ = forecast.at(minute, door_min_at(minute, before, forecast.fade_per_h))
    value, risk = value_of(request.trip, shipment.load), float(loss.risk[-1, 1])
    return Arrival(
        load=shipment.load,
        stop=shipment.drop,
        minute=minute,
        temp_c=temp_c,
        used_days=float(loss.used_days[-1]),
        risk=risk,
        risk_now=float(loss.risk[0, 0]),
        value=value,
        cost=value * (float(loss.life_share[-1]) + risk),
    )
