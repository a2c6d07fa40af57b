"""A trip as a truck on release 1 can read it. That truck refuses any key that it does not know."""

from collections.abc import Iterable
from typing import Any

import msgspec

from edge.core.trip import Trip

# fmt: off
TRIP_KEYS = {
    "stops", "id", "truck", "depart", "end", "keep_order", "travel_min", "guessed_legs", "detour",
    "speed_kmh", "loads", "reefer", "tuning", "uncertainty",
}
STOP_KEYS = {
    "id", "name", "address", "notes", "lat", "lon", "service_min", "window_min", "closed_min",
    "shift_c", "pinned", "after",
}
LOAD_KEYS = {
    "id", "ideal_c", "min_c", "max_c", "product", "stop", "sensor", "shelf_life_days", "q10",
    "q_step_c", "activation_j_mol", "required_life_days", "behind", "epc",
}
# fmt: on
BAND_KEYS = {"setpoint_c", "min_c", "max_c"}
TUNING_KEYS = {"beta", "lambda1", "lambda2", "min_gain_min"}
NO_WITHDRAWAL = "the truck runs release 1, which cannot withdraw a trip: upgrade it"


class TooNew(ValueError):
    """The truck would run the trip wrongly without what it cannot read."""


def translate(trip: Trip) -> tuple[str, str]:
    """Return the trip's JSON, and a note of what was left out, if anything. Raises TooNew."""
    needs = {
        "several compartments": len(trip.compartments) > 1,
        "pickups": any(load.pickup not in (None, trip.depot) for load in trip.loads),
    }
    if lacking := [name for name, needed in needs.items() if needed]:
        raise TooNew(
            f"the truck runs release 1, which cannot take {' or '.join(lacking)}: upgrade it"
        )
    document = msgspec.json.decode(msgspec.json.encode(trip))
    if trip.compartments:
        (document["reefer"],) = document.pop("compartments")
        del document["reefer"]["id"]
    for load, fields in zip(trip.loads, document.get("loads", []), strict=True):
        fields.pop("compartment", None)
        if load.lines:
            fields["product"] = load.goods[:2000]
    left_out = (
        _keep([document], TRIP_KEYS)
        | _keep(document["stops"], STOP_KEYS)
        | _keep(document.get("loads", []), LOAD_KEYS)
        | _keep([document.get("reefer", {})], BAND_KEYS)
        | _keep([document.get("tuning", {})], TUNING_KEYS)
    )
    note = f"the truck runs release 1, so it is sent without {', '.join(sorted(left_out))}"
    return msgspec.json.encode(document).decode(), note if left_out else ""


def _keep(parts: Iterable[dict[str, Any]], keys: set[str]) -> set[str]:
    """Remove every other key, and return those removed."""
    removed = set()
    for part in parts:
        for key in part.keys() - keys:
            del part[key]
            removed.add(key)
    return removed
