"""Figures and times as the fleet likes them. Templates have one of these as `say`."""

import re
import time
from collections.abc import Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

from edge.core.events import Alert
from edge.core.status import LoadStatus
from edge.core.trip import Stop, Trip
from edge.hub.dispatch.sent import DispatchState
from edge.hub.fleet.fleet_settings import FleetSettings
from edge.hub.index.trouble import severity_of
from edge.wording.alerts import what_is_wrong
from edge.wording.texts import plain

NO_TIME = "time unknown"
# By a dispatch's state, or its trip's phase.
PROGRESS = {
    "waiting": ("Sent", ""),
    "loading": ("Loading", "going"),
    "under_way": ("Started", "fine"),
    "finished": ("Finished", ""),
    "withdrawn": ("Withdrawn", ""),
    "chosen": ("Taken", "fine"),
    "refused": ("Refused", "refused"),
}

CELSIUS = re.compile(r"(?:(-?\d+(?:\.\d+)?) to )?(-?\d+(?:\.\d+)?) °C")
# The importer's advice names flags, where the page has fields.
FIELDS = {
    r"with --column time=HEADER --column temp=HEADER": "under Options",
    r"--column (time|temp)=HEADER": "its header under Options",
    r", or name the columns with --column lat=HEADER --column lon=HEADER": (
        ", or head the columns Lat and Lon. Is this the file of stops?"
    ),
    r"name (other headers|them) with --column( FIELD=HEADER)?": "check the file and its headers",
    r"with --customers": "as the Customers file",
    r"--depot ID or --depot LAT,LON": "Depot under Options, as an id or LAT,LON",
    r"--unit C or --unit F": "Unit under Options",
    r"(?<=give )--depart": "Depart under Options",
    r"(?<=with )--sheet": "Sheet under Options",
    r"--truck ID": "Truck under Options",
    r"--dates \w+(,? (or )?(--dates )?[dmy]{3})*": "Dates under Options",
    r"--timezone": "Time zone under Options",
}


class Wording:
    def __init__(self, fleet: FleetSettings) -> None:
        self._fleet, self.zone, self.now_s = fleet, ZoneInfo(fleet.timezone), time.time()
        self.unit = f"°{fleet.unit}"

    def degrees(self, temp_c: float) -> float:
        return temp_c * 1.8 + 32 if self._fleet.unit == "F" else temp_c

    def temp(self, temp_c: float | None) -> str:
        if temp_c is None:
            return "no reading"
        return f"{round(self.degrees(temp_c), 1) + 0:.1f}\u00a0{self.unit}"

    def temps(self, temps_c: Sequence[float]) -> str:
        """From the least to the most, or the one temperature if they show the same."""
        low, high = self.temp(min(temps_c)), self.temp(max(temps_c))
        return high if low == high else f"{low.split()[0]} to {high}"

    def band(self, min_c: float, max_c: float) -> str:
        low, high = (round(self.degrees(it), 1) + 0 for it in (min_c, max_c))
        return f"{low:g} to {high:g}\u00a0{self.unit}"

    def warning(self, sentence: str) -> str:
        """One of the importer's warnings, which are in °C, in the fleet's unit."""

        def converted(found: re.Match[str]) -> str:
            low, high = found.groups()
            return self.band(float(low), float(high)) if low else self.temp(float(high))

        return CELSIUS.sub(converted, sentence)

    def error(self, sentence: str) -> str:
        """One of the importer's errors, for someone with no command line."""
        for flag, field in FIELDS.items():
            sentence = re.sub(flag, field, sentence)
        return sentence

    def has_gone(self, trip: Trip) -> bool:
        """Whether a trip departs on a day that is over, as yesterday's file would have it."""
        today = datetime.fromtimestamp(self.now_s, self.zone).date()
        departs = self.local(trip.depart.timestamp()) if trip.depart else None
        return departs is not None and departs.date() < today

    def money(self, amount: float) -> str:
        return f"{amount:,.0f}\u00a0{self._fleet.currency}"

    def local(self, utc_s: float | None) -> datetime | None:
        try:
            return datetime.fromtimestamp(utc_s, self.zone) if utc_s else None
        except (ValueError, OverflowError, OSError):
            return None

    def when(self, utc_s: float | None) -> str:
        """The time of day, with the date unless it is today."""
        then, now = self.local(utc_s), datetime.fromtimestamp(self.now_s, self.zone)
        if then is None:
            return NO_TIME
        if then.date() == now.date():
            return f"{then:%H:%M}"
        year = "" if then.year == now.year else f" {then.year}"
        return f"{then.day} {then:%b}{year}, {then:%H:%M}"

    def at(self, moment: datetime | None) -> str:
        """As `when`, but always with the date, for a page that may be printed."""
        said = self.when(moment.timestamp() if moment else None)
        then = moment and moment.astimezone(self.zone)
        return f"{then.day} {then:%b}, {said}" if then and "," not in said else said

    def change(self, by_c: float) -> str:
        """A difference of temperature."""
        return f"{self.degrees(by_c) - self.degrees(0):.1f}\u00a0{self.unit}"

    def clock(self, utc_s: float | None) -> str:
        return f"{then:%H:%M}" if (then := self.local(utc_s)) else NO_TIME

    def span(self, seconds: float) -> str:
        minutes = round(max(seconds, 0) / 60)
        if minutes < 120:
            return f"{minutes} min"
        if minutes < 47.5 * 60:
            return f"{minutes // 60} h {minutes % 60} min".removesuffix(" 0 min")
        return f"{minutes / 1440:.0f} days"

    def age(self, utc_s: float | None) -> str:
        if utc_s is None:
            return "age unknown"
        return "just now" if self.now_s - utc_s < 60 else f"{self.span(self.now_s - utc_s)} old"

    def count(self, number: float, noun: str) -> str:
        return f"{number:,.15g} {noun}{'' if number == 1 else 's'}"

    def alert(self, alert: Alert) -> str:
        return what_is_wrong(plain(self._fleet.unit), alert)

    def severity(self, alert: Alert) -> str:
        return severity_of(alert)

    def gauge(self, load: LoadStatus, temp_c: float) -> int:
        """How far along a pallet's gauge a temperature is, in percent. Its band is 20 to 80."""
        share = (temp_c - load.min_c) / max(load.max_c - load.min_c, 0.1)
        return round(min(max(20 + 60 * share, 2), 98))

    def order(self, sent: DispatchState) -> str:
        kinds = {"withdrawal": f"Withdrawal of {sent.trip}", "choice": "A choice of route"}
        return kinds.get(
            sent.kind, f"{sent.trip} (revised)" if sent.state == "revision" else sent.trip
        )

    def progress(self, sent: DispatchState) -> tuple[str, str]:
        """How far an order has got, and the tone to show that in."""
        follows_trip = sent.kind == "trip" and sent.state in ("new", "revision")
        return PROGRESS.get((follows_trip and sent.phase) or sent.state, ("On the truck", "going"))

    def window(self, trip: Trip, stop: Stop) -> str:
        opens, closes = (
            None
            if minutes is None
            else self.clock(trip.depart.timestamp() + 60 * minutes)
            if trip.depart
            else f"{minutes:+g} min"
            for minutes in stop.window_min
        )
        if opens and closes:
            return f"{opens} to {closes}"
        return f"From {opens}" if opens else f"By {closes}" if closes else "Any time"

    def work(self, trip: Trip, stop: Stop) -> str:
        """The pallets to deliver and to collect at a stop."""
        return ", ".join(
            f"{'collect ' if it.pickup == stop.id else ''}{it.id} ({it.goods or 'no product'})"
            for it in trip.loads
            if stop.id in (it.stop, it.pickup)
        )
