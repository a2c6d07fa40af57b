"""What each message says, in the fleet's unit and time zone."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple
from urllib.parse import urlencode

from edge.core.events import Alert
from edge.core.status import Status
from edge.hub.fleet.fleet_settings import FleetSettings
from edge.hub.index.follow import alert_in
from edge.hub.index.trouble import SEVERITIES
from edge.wording.alerts import time_left, what_is_wrong
from edge.wording.office import OfficeWording
from edge.wording.texts import plain

MOST_LINES = 8
# The figures that the hub adds to an alert, from the truck's status.
AIR = "coldest_air_c", "warmest_air_c"
INTERVAL = "estimate_low_c", "estimate_high_c"
Incident = Any  # a row of `incidents`


class IncidentWords(NamedTuple):
    what: str
    time_left: str  # empty if no load is forecast to leave its band


class Message(NamedTuple):
    tone: str  # a severity, or "cleared"
    title: str
    body: str


def one_line(text: str, most: int = 300) -> str:
    """A truck's own text, with nothing that could start a header or a line of its own."""
    return "".join(char if char.isprintable() else " " for char in text[:most]).strip()


def place(status: Status | None) -> str:
    if status is None:
        return ""
    parts = []
    if status.here:
        parts.append(f"at {status.here.name or status.here.id}")
    elif status.route:
        parts.append(f"on the way to {status.route[0].name or status.route[0].id}")
    if status.position:
        parts.append("near {:.4f}, {:.4f}".format(*status.position))
    return ", ".join(one_line(part, 120) for part in parts)


class Writer:
    """Words incidents for one fleet. `hub_url` is where people reach the hub."""

    def __init__(self, fleet: FleetSettings, hub_url: str = "") -> None:
        self._say = OfficeWording(fleet.unit, fleet.timezone, fleet.currency)
        self._texts, self._hub_url = plain(fleet.unit), hub_url.rstrip("/")

    def words(self, incident: Incident) -> IncidentWords:
        """The incident's alert, with what the hub has added to it."""
        alert = _alert(incident)
        what, left = what_is_wrong(self._texts, alert), time_left(self._texts, alert.minutes_left)
        if alert.kind == "truck_silent":
            what = f"The truck is loaded, and has been silent since {self._when(alert.since_t)}"
            left = left and f"{left}, when last heard"
        if interval := self._between(alert, INTERVAL):
            what = f"{what}; 90% within {interval}"
        return IncidentWords(one_line(what), one_line(left))

    def _between(self, alert: Alert, names: tuple[str, str]) -> str:
        temps_c = [alert.figures[name] for name in names if name in alert.figures]
        return self._texts.span(temps_c) if temps_c else ""

    def _air(self, found: Sequence[Incident]) -> list[str]:
        """A line for each compartment whose air was measured."""
        lines = {}
        for alert in map(_alert, found):
            if air := self._between(alert, AIR):
                where = f" in {one_line(alert.compartment, 120)}" if alert.compartment else ""
                when = ", when last heard" if alert.kind == "truck_silent" else ""
                lines[where] = f"Air{where}: {air}{when}"
        return list(lines.values())

    def raised(self, found: Sequence[Incident], is_passed_on: bool) -> Message:
        """Causes come before the alerts that they explain."""
        found = sorted(found, key=lambda row: (_rank(row), _alert(row).explained_by is not None))
        first, left = found[0], dict[str, float]()
        for incident in found:
            left = _alert(incident).minutes_left | left
        soonest = self.words(first).time_left if len(found) == 1 else time_left(self._texts, left)
        lines = [
            *self._listed(found),
            *self._air(found),
            f"Time left: {one_line(soonest) or 'not known'}",
            f"Place: {first.place or 'not known'}",
            f"Raised: {self._when(first.raised_s)}",
        ]
        label = "Not acknowledged" if is_passed_on else first.severity.capitalize()
        return self._message(first.severity, label, found, lines, "Acknowledge")

    def cleared(self, found: Sequence[Incident], in_force: int) -> Message:
        lines = [
            "No longer in force:",
            *self._listed(found),
            f"Cleared: {self._when(max(incident.cleared_s for incident in found))}",
            f"Still in force on this truck: {self._say.count(in_force, 'alert')}",
        ]
        return self._message("cleared", "Cleared", found, lines, "See")

    def summary(self, found: Sequence[Incident]) -> Message:
        """Of alerts that were over before the hub heard of them."""
        by_kind: dict[str, list[Incident]] = defaultdict(list)
        for incident in sorted(found, key=_rank):
            by_kind[incident.kind].append(incident)
        lines = [f"{self._say.count(len(found), 'alert')} came and went while it was out of touch:"]
        for kind, alike in list(by_kind.items())[:MOST_LINES]:
            last = max(alike, key=lambda incident: incident.id)
            times = self._say.count(len(alike), "time")
            lines.append(
                f"{one_line(kind)}, {times}. The last, {self._when(last.raised_s)}: "
                f"{self.words(last).what}"
            )
        if len(by_kind) > MOST_LINES:
            lines.append(f"and {self._say.count(len(by_kind) - MOST_LINES, 'other kind')}")
        ordered = [incident for alike in by_kind.values() for incident in alike]
        return self._message(ordered[0].severity, "While out of touch", ordered, lines, "See")

    def _listed(self, found: Sequence[Incident]) -> Iterator[str]:
        for incident in found[:MOST_LINES]:
            yield f"{self.words(incident).what} ({one_line(incident.kind)})"
        if len(found) > MOST_LINES:
            yield f"and {len(found) - MOST_LINES} more"

    def _message(
        self, tone: str, label: str, found: Sequence[Incident], lines: list[str], verb: str
    ) -> Message:
        truck = found[0].truck
        kinds = list(dict.fromkeys(incident.kind.replace("_", " ") for incident in found))[:3]
        link = f"{verb}: {self._hub_url}/alerts?{urlencode({'truck': truck})}"
        title = one_line(f"{label}: {truck}: {', '.join(kinds)}", 200)
        return Message(tone, title, "\n".join([f"Truck {truck}", *lines, link]))

    def _when(self, utc_s: float | None) -> str:
        """With its date, since a message may be read on another day."""
        then = self._say.local(utc_s)
        return f"{then.day} {then:%b %H:%M %Z}" if then else "at an unknown time"


def _alert(incident: Incident) -> Alert:
    return alert_in(incident.document)


def _rank(incident: Incident) -> int:
    return SEVERITIES.index(incident.severity)
