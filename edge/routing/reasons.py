"""Why a new order is better, as the clauses of a reason."""

from collections.abc import Iterator, Sequence

from edge.core.alerts.rules import named
from edge.core.journey.itinerary import name_of
from edge.core.journey.legs import Visit
from edge.core.journey.request import Request
from edge.core.reasons import Clause, Reason, because
from edge.routing import violations
from edge.routing.cost.arrivals import Arrival, arrivals
from edge.routing.problem import BURIED, FORBIDDEN, LATE, SPOILT, Score
from edge.routing.shipments import timetable_of

WHY_BETTER = (
    (FORBIDDEN, "avoids_closed_road"),
    (BURIED, "reaches_pallets"),
    (SPOILT, "keeps_life"),
    (LATE, "keeps_window"),
)
NOTICED_C = 0.3  # a smaller difference is within a tag's error
NOTICED_RISK = 0.05  # under this, the gain is in the pallet's life and not in its temperature
NOTICED_MIN = 0.5  # a smaller one would print as 0 min
MOST_NAMED = 3
SAVED_RISK = 0.5  # a pallet whose risk falls by more has gone from likely lost to likely kept


def reason(request: Request, stops: Sequence[str], before: Score, after: Score) -> Reason:
    """Say which stop moves up, and what that gains on the order in force."""
    moved = next(new for new, old in zip(stops, request.route, strict=True) if new != old)
    stop = name_of(request.trip, moved)

    def by_minutes(code: str, minutes: float) -> Clause:
        return Clause(code, {"stop": stop}, {"by_min": float(minutes)})

    if _uncollected(request, stops) < _uncollected(request, request.route):
        return because("collects_first", stop=stop)
    for weight, code in WHY_BETTER:
        if after.harm // weight < before.harm // weight:
            return because(code, stop=stop)
    if (less_late_min := (before.harm - after.harm) / 100) > request.trip.tuning.min_gain_min:
        return (by_minutes("less_late", less_late_min),)
    old, new = timetable_of(request, request.route), timetable_of(request, stops)
    saved_min = old[-1].start_min - new[-1].start_min
    gain_min = before.cost_min - after.cost_min
    # Where the driving is most of the gain, it is all that needs saying.
    if saved_min >= max(NOTICED_MIN, gain_min / 2):
        return (by_minutes("saves_time", saved_min),)
    if request.model == "adaptive" and gain_min <= request.trip.tuning.min_gain_min:
        return because("adaptive_hop", stop=stop)
    if abs(saved_min) < NOTICED_MIN:
        time = Clause("same_time", {"stop": stop})
    else:
        time = by_minutes("shorter" if saved_min > 0 else "longer", abs(saved_min))
    return (time, *_gains_for_loads(request, old, new))


def _uncollected(request: Request, route: Sequence[str]) -> int:
    return len(list(violations.uncollected_loads(request, route)))


def _gains_for_loads(
    request: Request, before: Sequence[Visit], after: Sequence[Visit]
) -> Iterator[Clause]:
    """Name the pallet that gains most, and count those that are saved or given up."""
    pairs = list(zip(arrivals(request, before), arrivals(request, after), strict=True))
    gainers = [(was, now) for was, now in pairs if now.cost < was.cost or now.minute < was.minute]
    if not gainers:
        yield Clause("less_exposed")
        return
    was, now = max(gainers, key=_saving)
    yield _gain(request, was, now)
    if more := sum(old.risk - new.risk > SAVED_RISK for old, new in pairs if new is not now):
        yield Clause("more_saved", figures={"more": float(more)})
    lost = [new.load.id for old, new in pairs if new.risk - old.risk > SAVED_RISK]
    names = {"loads": ", ".join(lost[:MOST_NAMED])}
    if len(lost) > MOST_NAMED:
        yield Clause("many_may_be_lost", names, {"more": len(lost) - MOST_NAMED})
    elif lost:
        yield Clause("may_be_lost", names)


def _saving(pair: tuple[Arrival, Arrival]) -> tuple[float, float]:
    """The money that a new order saves on one pallet, and then the minutes."""
    was, now = pair
    return was.cost - now.cost, was.minute - now.minute


def _gain(request: Request, was: Arrival, now: Arrival) -> Clause:
    """Say what one pallet gains. A temperature is quoted only from the truck's own forecast."""
    load = now.load
    names = {"load": named(load.id, load.goods), "stop": name_of(request.trip, now.stop)}
    nearer_c = abs(was.temp_c - load.ideal_c) - abs(now.temp_c - load.ideal_c)
    if load.id in request.outlook.forecasts and nearer_c >= NOTICED_C and was.risk >= NOTICED_RISK:
        temps_c = {"temp_c": round(float(now.temp_c), 1), "was_c": round(float(was.temp_c), 1)}
        return Clause("nearer_ideal", names, temps_c)
    if (sooner_min := float(was.minute - now.minute)) < NOTICED_MIN:
        return Clause("fewer_doors", names)
    if load.shelf_life_days is None:
        return Clause("sooner", names, {"by_min": sooner_min})
    life_h = 24 * float(was.used_days - now.used_days)
    return Clause("sooner_and_fresher", names, {"by_min": sooner_min, "life_h": life_h})
