"""What a record's reader is used to."""

from typing import NamedTuple

from edge.core.units import Unit


class Local(NamedTuple):
    """Times are in `timezone`, or else the trip's own zone, or else the fleet's, or else UTC."""

    unit: Unit = "C"
    fleet_timezone: str | None = None
    timezone: str | None = None


PLAIN = Local()
