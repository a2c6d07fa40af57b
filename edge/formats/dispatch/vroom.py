"""VROOM's problems and solutions, as trips. Its times are seconds, and it puts longitude first."""

import math
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from itertools import pairwise, product
from typing import Annotated

from msgspec import Meta, Struct
from msgspec.structs import replace

from edge.core.journey.legs import leg_min
from edge.core.trip import MAX_STOPS, Stop, Trip
from edge.errors import InputError
from edge.formats.dispatch.osrm import LonLat, Seconds
from edge.formats.options import Note, listing
from edge.formats.schema import convert

ABSOLUTE_S = 1e9  # a later time is Unix time, and not an offset
Index = Annotated[int, Meta(ge=0)]


class _Task(Struct):
    """A job, one end of a shipment, or a step of a route."""

    id: int | None = None
    type: str = "job"
    description: str = ""
    location: LonLat | None = None
    location_index: Index | None = None
    setup: Seconds = 0
    service: Seconds = 0
    setup_per_type: dict[str, Seconds] = {}
    service_per_type: dict[str, Seconds] = {}
    time_windows: list[tuple[Seconds, Seconds]] = []
    skills: list[int] = []
    arrival: Seconds = 0
    duration: Seconds = 0


class _Shipment(Struct):
    pickup: _Task
    delivery: _Task
    skills: list[int] = []


class _Vehicle(Struct):
    id: int
    profile: str = "car"
    type: str = ""
    start: LonLat | None = None
    start_index: Index | None = None
    end: LonLat | None = None
    end_index: Index | None = None
    skills: list[int] = []
    time_window: tuple[Seconds, Seconds] | None = None
    speed_factor: Annotated[float, Meta(gt=0, le=5)] = 1.0
    breaks: list[object] = []


class _Matrices(Struct):
    durations: list[list[Seconds | None]] = []


class _Problem(Struct):
    vehicles: list[_Vehicle]
    jobs: list[_Task] = []
    shipments: list[_Shipment] = []
    matrices: dict[str, _Matrices] = {}
    matrix: list[list[Seconds | None]] = []


class _Route(Struct):
    vehicle: int
    steps: Annotated[list[_Task], Meta(min_length=1, max_length=2 * MAX_STOPS)]


class _Solution(Struct):
    routes: list[_Route]
    unassigned: list[_Task] = []


def problem_trip(document: object, where: str, truck: str | None, note: Note) -> Trip:
    """A trip of every task that the problem's only vehicle, or `truck`, has the skills for."""
    problem = convert(document, _Problem, where)
    vehicles = [
        vehicle
        for vehicle in problem.vehicles
        if len(problem.vehicles) == 1 or str(vehicle.id) == truck
    ]
    if len(vehicles) != 1:
        ids = listing([vehicle.id for vehicle in problem.vehicles])
        raise InputError(
            f"{where}: a problem does not say which of its vehicles, "
            f"{ids}, has which job; read its solution "
            "with --problem, or give one vehicle all that it has the skills for with --truck ID"
        )
    vehicle, tasks = vehicles[0], list(_tasks(problem))
    able = [task for task in tasks if set(task.skills) <= set(vehicle.skills)]
    if len(able) < len(tasks):
        note(f"{where}: left out {len(tasks) - len(able)} task(s) that need other skills")
    if vehicle.breaks:
        note(f"{where}: vehicle {vehicle.id}'s breaks are not planned for")
    start = _Task(type="start", location=vehicle.start, location_index=vehicle.start_index)
    end = _Task(type="end", location=vehicle.end, location_index=vehicle.end_index)
    calls = [start, *(_timed_for(vehicle, task) for task in able), end]
    first_at = {_place(call): call for call in [*sorted(calls[1:-1], key=_opens_s)[::-1], start]}
    leaders = [first_at.get(_place(call)) is call or _is_nowhere(call) for call in calls]
    if vehicle.time_window:
        return _trip(calls, leaders, vehicle.time_window[0], vehicle, problem, where)
    opens_s = {at: _opens_s(call) for at, call in enumerate(calls) if _opens_s(call) > ABSOLUTE_S}
    trip = _trip(calls, leaders, min(opens_s.values(), default=0), vehicle, problem, where)
    if not opens_s:
        return trip
    # With no hours of its own, it may leave in time to be at any stop as that opens.
    depart_s = min(open_s - 60 * (leg_min(trip, 0, at) or 0) for at, open_s in opens_s.items())
    return _trip(calls, leaders, math.floor(depart_s), vehicle, problem, where)


def solution_trips(
    document: object, where: str, asked: tuple[object, str] | None, note: Note
) -> list[Trip]:
    """One trip for each route. `asked` is the problem and its file's name, for the windows."""
    solution = convert(document, _Solution, where)
    problem = convert(asked[0], _Problem, asked[1]) if asked else _Problem([])
    if not asked:
        note(f"{where}: a solution has no windows, so its order is binding; --problem adds them")
    if solution.unassigned:
        ids = listing([task.id for task in solution.unassigned])
        note(f"{where}: no vehicle has the task(s) {ids}")
    tasks = {(task.type, task.id): task for task in _tasks(problem)}
    trips = []
    for route in solution.routes:
        vehicle = next(
            (vehicle for vehicle in problem.vehicles if vehicle.id == route.vehicle),
            _Vehicle(route.vehicle),
        )
        steps = [step for step in route.steps if step.type != "break"]
        if len(steps) < len(route.steps):
            note(f"{where}: vehicle {vehicle.id}'s breaks are not planned for")
        if all(step.type != "start" for step in steps):
            steps.insert(0, _Task(type="start"))
        if steps[-1].type != "end":
            steps.append(_Task(type="end"))
        full = [_timed_for(vehicle, tasks.get((step.type, step.id), step)) for step in steps]
        leaders = [True, *(_is_nowhere(b) or _place(a) != _place(b) for a, b in pairwise(full))]
        driven_s = [max(b.duration - a.duration, 0) for a, b in pairwise(steps)]
        trip = _trip(full, leaders, route.steps[0].arrival, vehicle, problem, where, driven_s)
        trips.append(replace(trip, keep_order=not asked))
    return trips


def _tasks(problem: _Problem) -> Iterator[_Task]:
    """Yield each job, and both ends of each shipment."""
    yield from (replace(job, type="job") for job in problem.jobs)
    for shipment in problem.shipments:
        yield replace(shipment.pickup, type="pickup", skills=shipment.skills)
        yield replace(shipment.delivery, type="delivery", skills=shipment.skills)


def _timed_for(vehicle: _Vehicle, task: _Task) -> _Task:
    """The task with the setup and service times of that vehicle's type."""
    return replace(
        task,
        setup=task.setup_per_type.get(vehicle.type, task.setup),
        service=task.service_per_type.get(vehicle.type, task.service),
    )


def _opens_s(task: _Task) -> float:
    return min((opens for opens, _ in task.time_windows), default=0)


def _place(task: _Task) -> object:
    """A value that is equal for two tasks at one place."""
    return task.location if task.location_index is None else task.location_index


def _trip(
    tasks: list[_Task],
    leaders: list[bool],
    depart_s: float,
    vehicle: _Vehicle,
    problem: _Problem,
    where: str,
    driven_s: Sequence[float] = (),
) -> Trip:
    """A trip with a stop for each task, and its table of legs.

    `tasks` runs from the start to the end. An end with no place is wherever the truck is.

    Setup is paid once on coming to a place. `leaders` marks the task that should come first at
    each, whose service includes it. For any other, it lengthens the legs from elsewhere.
    """
    if len(tasks) > MAX_STOPS:
        raise InputError(f"{where}: {len(tasks)} stops is over the limit of {MAX_STOPS}")
    start, end = tasks[0], tasks[-1]
    returns = (start.location, start.location_index) == (end.location, end.location_index)
    back = [(depart_s, max(depart_s, vehicle.time_window[1]))] if vehicle.time_window else []
    tasks = (
        [replace(start, time_windows=back), *tasks[1:-1]]
        if returns
        else [*tasks[:-1], replace(end, time_windows=back)]
    )
    pickups = {
        shipment.delivery.id: f"pickup {shipment.pickup.id}" for shipment in problem.shipments
    }
    stops = [
        _stop(task if leads else replace(task, setup=0), depart_s, pickups, returns)
        for task, leads in zip(tasks, leaders, strict=False)
    ]
    depart = datetime.fromtimestamp(depart_s, UTC) if depart_s > ABSOLUTE_S else None
    name = f"vehicle-{vehicle.id}" + (f"-{depart.date()}" if depart else "")
    trip = Trip(tuple(stops), name, str(vehicle.id), depart, None if returns else "end")

    table = problem.matrices.get(vehicle.profile, _Matrices(problem.matrix)).durations
    known = {(at, (at + 1) % len(stops)): leg_s / 60 for at, leg_s in enumerate(driven_s)}
    legs: list[list[float | None]] = [[0.0] * len(stops) for _ in stops]
    guessed = []
    for (i, a), (j, b) in product(enumerate(tasks), repeat=2):
        if i == j or any(task.type in ("start", "end") and _is_nowhere(task) for task in (a, b)):
            continue
        if table:
            legs[i][j] = _from_table(table, a, b, vehicle.speed_factor, where)
        else:
            legs[i][j] = known.get((i, j), leg_min(trip, i, j))
            if (i, j) not in known and legs[i][j] is not None:
                guessed.append((i, j))
        if not leaders[j] and _place(a) != _place(b) and (leg := legs[i][j]) is not None:
            legs[i][j] = leg + b.setup / 60
    if not (table or known) and (
        lost := [task.id for task in tasks if task.id is not None and not task.location]
    ):
        raise InputError(
            f"{where}: task(s) {listing(lost)}: have no location, and there is no matrix"
        )
    return replace(trip, travel_min=tuple(map(tuple, legs)), guessed_legs=tuple(guessed))


def _is_nowhere(task: _Task) -> bool:
    return task.location is None and task.location_index is None


def _from_table(
    table: list[list[float | None]], a: _Task, b: _Task, speed: float, where: str
) -> float | None:
    """The minutes from one task to another; None if the matrix forbids the leg."""
    i, j = a.location_index, b.location_index
    if i is None or j is None or i >= len(table) or j >= len(table[i]):
        raise InputError(f"{where}: the matrix has no leg from location_index {i} to {j}")
    leg_s = table[i][j]
    return None if leg_s is None else leg_s / 60 / speed


def _stop(task: _Task, depart_s: float, pickups: dict[int | None, str], returns: bool) -> Stop:
    """A task as a stop. The gaps between its several windows become closed spells."""
    names = {"start": "depot" if returns else "start", "end": "end", "job": str(task.id)}
    windows = sorted(((a - depart_s) / 60, (b - depart_s) / 60) for a, b in task.time_windows)
    lon, lat = task.location or (None, None)
    return Stop(
        names.get(task.type, f"{task.type} {task.id}"),
        task.description,
        lat=lat,
        lon=lon,
        service_min=(task.setup + task.service) / 60,
        window_min=(windows[0][0], max(until for _, until in windows)) if windows else (None, None),
        closed_min=tuple((a[1], b[0]) for a, b in pairwise(windows) if a[1] < b[0]),
        after=(pickups[task.id],) if task.type == "delivery" and task.id in pickups else (),
    )
