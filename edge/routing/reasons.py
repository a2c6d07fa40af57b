"""Why a new order is better, in the driver's words."""

from collections.abc import Sequence

from edge.core.journey.itinerary import name_of
from edge.core.journey.legs import Visit
from edge.core.journey.request import Request
from edge.routing import violations
from edge.routing.cost.arrivals import Arrival, arrivals
from edge.routing.problem import BURIED, FORBIDDEN, LATE, SPOILT, Score
from edge.routing.shipments import timetable_of

WHY_BETTER = (
    (FORBIDDEN, "it avoids a closed road"),
    (BURIED, "it lets each pallet be reached"),
    (SPOILT, "it delivers a load while it has the life required"),
    (LATE, "it keeps a delivery window"),
)
NOTICED_C = 0.3  # a smaller difference is within a tag's error
NOTICED_RISK = 0.05  # under this, the gain is in the pallet's life and not in its temperature
NOTICED_MIN = 0.5  # a smaller one would print as 0 min
MOST_NAMED = 3
SAVED_RISK = 0.5  # a pallet whose risk falls by more has gone from likely lost to likely kept


def reason(request: Request, stops: Sequence[str], before: Score, after: Score) -> str:
    """Say which stop moves up, and what that gains on the order in force."""
    moved = next(new for new, old in zip(stops, request.route, strict=True) if new != old)
    return f"Go to {name_of(request.trip, moved)} sooner: {_why(request, stops, before, after)}"


def _why(request: Request, stops: Sequence[str], before: Score, after: Score) -> str:
    uncollected = [
        len(list(violations.uncollected_loads(request, order))) for order in (request.route, stops)
    ]
    if uncollected[1] < uncollected[0]:
        return "it collects a load before its delivery"
    for weight, why in WHY_BETTER:
        if after.harm // weight < before.harm // weight:
            return why
    if (less_late_min := (before.harm - after.harm) / 100) > request.trip.tuning.min_gain_min:
        return f"it cuts lateness by {less_late_min:.0f} min"
    old, new = timetable_of(request, request.route), timetable_of(request, stops)
    saved_min = old[-1].start_min - new[-1].start_min
    gain_min = before.cost_min - after.cost_min
    # Where the driving is most of the gain, it is all that needs saying.
    if saved_min >= max(NOTICED_MIN, gain_min / 2):
        return f"it saves {saved_min:.0f} min"
    if request.model == "adaptive" and gain_min <= request.trip.tuning.min_gain_min:
        return "it is the adaptive hop's choice"
    time = f"{abs(saved_min):.0f} min {'shorter' if saved_min > 0 else 'longer'}"
    time = time if abs(saved_min) >= NOTICED_MIN else "no extra time"
    return f"{time}; {_gain_for_loads(request, old, new)}"


def _gain_for_loads(request: Request, before: Sequence[Visit], after: Sequence[Visit]) -> str:
    """Name the pallet that gains most, and count those that are saved or given up."""
    pairs = list(zip(arrivals(request, before), arrivals(request, after), strict=True))
    gainers = [(was, now) for was, now in pairs if now.cost < was.cost or now.minute < was.minute]
    if not gainers:
        return "the loads spend less time aboard, or behind an open door"
    was, now = max(gainers, key=_saving)
    goods = f" ({now.load.goods})" if now.load.goods else ""
    gain = _gain(was, now, measured=now.load.id in request.outlook.forecasts)
    words = f"{now.load.id}{goods} for {name_of(request.trip, now.stop)} {gain}"
    if more := sum(old.risk - new.risk > SAVED_RISK for old, new in pairs if new is not now):
        words += f"; {more} more should arrive in band"
    if worse := [new.load.id for old, new in pairs if new.risk - old.risk > SAVED_RISK]:
        others = f" and {len(worse) - MOST_NAMED} more" if len(worse) > MOST_NAMED else ""
        words += f"; {', '.join(worse[:MOST_NAMED])}{others} may now be lost"
    return words


def _saving(pair: tuple[Arrival, Arrival]) -> tuple[float, float]:
    """The money that a new order saves on one pallet, and then the minutes."""
    was, now = pair
    return was.cost - now.cost, was.minute - now.minute


def _gain(was: Arrival, now: Arrival, measured: bool) -> str:
    """Say what one pallet gains. A temperature is quoted only from the truck's own forecast."""
    nearer_c = abs(was.temp_c - now.load.ideal_c) - abs(now.temp_c - now.load.ideal_c)
    if measured and nearer_c >= NOTICED_C and was.risk >= NOTICED_RISK:
        return f"arrives at {now.temp_c:.1f} °C, not {was.temp_c:.1f}"
    if (sooner_min := was.minute - now.minute) < NOTICED_MIN:
        return "spends less time behind an open door"
    words = f"arrives {sooner_min:.0f} min sooner"
    if now.load.shelf_life_days is not None:
        words += f", with {24 * (was.used_days - now.used_days):.1f} h more life"
    return words
