"""Follows Samsara's feed of trailer stats, which covers Thermo King and Carrier units. Read-only.

The names, units and limits are those of the maker's SDK, `samsara-api`.
"""

import time
from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from http import HTTPStatus
from typing import Annotated, Any
from urllib.parse import urlencode

import msgspec
from msgspec import Meta, Struct

from edge.core.trip import MAX_COMPARTMENTS
from edge.sync import http
from edge.sync.http import Unreachable
from edge.sync.wire import FeedZone
from firmware_bridge.codecs.values import is_plausible

URL = "https://api.samsara.com"
PATH = "/fleet/trailers/stats/feed"
EXTERNAL_ID = "coldhop"  # names a trailer's truck, where its own name does not
TYPES_AT_ONCE = 3
REQUESTS_PER_S = 10.0  # of the 25 that the fleet's programs share
TIMEOUT_S = 20.0
MOST_PAGES = 200
TOGETHER_S = 120.0  # supply air from further off in time says nothing of the drop across the coil
AHEAD_S = 60.0  # two clocks may differ by this; a point further in the future is an error
SWITCHED_ON = {"on": True, "off": False}
ACT_AT_ONCE = 3  # an alarm's severity; 1 is "OK to run", and 2 "check as specified"

RETURN = "reeferReturnAirTemperatureMilliCZone"
SUPPLY = "reeferSupplyAirTemperatureMilliCZone"
SETPOINT = "reeferSetPointTemperatureMilliCZone"
DOOR, STATE = "reeferDoorStateZone", "reeferStateZone"
ALARMS, RUN_MODE = "reeferAlarms", "reeferRunMode"
UNIT_STATE = "carrierReeferState"  # of all the zones of a Carrier
ZONES = range(1, MAX_COMPARTMENTS + 1)
# The air is asked for first, so that a door or a defrost that explains it is never a poll behind.
TYPES = [f"{stat}{zone}" for stat in (RETURN, SUPPLY, SETPOINT, DOOR, STATE) for zone in ZONES]
TYPES += [ALARMS, RUN_MODE, UNIT_STATE]


class _Alarm(Struct, rename="camel"):
    alarm_code: str
    description: str
    severity: int


class _Stat(Struct, rename="camel"):
    time: Annotated[datetime, Meta(tz=True)]
    value: Annotated[int, Meta(ge=-(10**12), le=10**12)] | str | None = None
    substate_value: str | None = None
    alarms: list[_Alarm] = []


class _Trailer(Struct, rename="camel"):
    id: str
    name: str
    external_ids: dict[str, str] | None = None


class _Pagination(Struct, rename="camel"):
    end_cursor: str
    has_next_page: bool


class _Page(Struct):
    data: list[dict[str, Any]]
    pagination: _Pagination


class SamsaraFeed:
    """The newest point of each stat of each trailer. A new feed starts from the present."""

    def __init__(self, url: str, token: str) -> None:
        self._url, self._headers = url.rstrip("/") + PATH, {"Authorization": f"Bearer {token}"}
        self._cursors: dict[str, str] = {}
        self._trucks: dict[str, str] = {}  # by trailer
        self._points: dict[str, dict[str, _Stat]] = {}
        self._asked_s = 0.0

    def poll(self) -> dict[str, list[FeedZone]]:
        """Catch up, and give each truck's zones by its name in small letters. Raises Unreachable.

        A name that two trailers have gets neither's zones.
        """
        for at in range(0, len(TYPES), TYPES_AT_ONCE):
            self._catch_up(TYPES[at : at + TYPES_AT_ONCE])
        now_s, claims = time.time(), Counter(self._trucks.values())
        return {
            truck: list(_zones(self._points[trailer], now_s)) if claims[truck] == 1 else []
            for trailer, truck in self._trucks.items()
        }

    def _catch_up(self, types: list[str]) -> None:
        asked = ",".join(types)
        for _ in range(MOST_PAGES):
            page = self._page(asked)
            for trailer in page.data:
                self._take(trailer, types)
            if page.pagination.end_cursor:
                self._cursors[asked] = page.pagination.end_cursor
            if not page.pagination.has_next_page:
                return
        self._cursors.pop(asked, None)
        raise Unreachable("Samsara's feed is too far behind, so it starts again from the present")

    def _page(self, types: str) -> _Page:
        time.sleep(max(0.0, self._asked_s + 1 / REQUESTS_PER_S - time.monotonic()))
        self._asked_s = time.monotonic()
        query = {"types": types} | (
            {"after": self._cursors[types]} if types in self._cursors else {}
        )
        url = f"{self._url}?{urlencode(query)}"
        reply = http.request("GET", url, self._headers, None, TIMEOUT_S)
        if reply.status == HTTPStatus.BAD_REQUEST:
            self._cursors.pop(types, None)  # it may have expired
        if reply.status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            raise Unreachable("Samsara refuses the token, which needs Read Trailer Statistics")
        if reply.status != HTTPStatus.OK:
            raise Unreachable(f"Samsara answered {reply.status}", reply.retry_after_s)
        try:
            return msgspec.json.decode(reply.body, type=_Page)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            raise Unreachable("Samsara's answer is not a page of its feed") from None

    def _take(self, document: dict[str, Any], types: list[str]) -> None:
        """What cannot be read is forgotten, so that it holds up no other stat or trailer."""
        try:
            trailer = msgspec.convert(document, _Trailer)
        except msgspec.ValidationError:
            return
        name = (trailer.external_ids or {}).get(EXTERNAL_ID, trailer.name)
        self._trucks[trailer.id] = name.strip().lower()
        known, latest_s = self._points.setdefault(trailer.id, {}), time.time() + AHEAD_S
        for stat in types:
            try:
                points = msgspec.convert(document.get(stat) or [], list[_Stat])
            except msgspec.ValidationError:
                known.pop(stat, None)
                continue
            for point in points:
                if point.time.timestamp() <= latest_s and point.time >= known.get(stat, point).time:
                    known[stat] = point


def _zones(points: dict[str, _Stat], now_s: float) -> Iterator[FeedZone]:
    """Each series has its own time. A setpoint, door, state or alarm stands until the next."""
    alarms = points[ALARMS].alarms if ALARMS in points else None
    for zone in ZONES:
        air, supply, setpoint, door = (
            points.get(f"{stat}{zone}") for stat in (RETURN, SUPPLY, SETPOINT, DOOR)
        )
        if setpoint is None or (setpoint_c := _celsius(setpoint)) is None:
            continue
        utc_s, state = (air or setpoint).time.timestamp(), _state_of(zone, points)
        together = supply is not None and abs(supply.time.timestamp() - utc_s) <= TOGETHER_S
        sources = {"setpoint_c": setpoint, "door_open": door, "alarm": points.get(ALARMS)}
        sources |= {"defrost": state, "switched_on": state}
        yield FeedZone(
            zone=zone,
            utc_s=utc_s,
            age_s=max(now_s - utc_s, 0.0),
            setpoint_c=setpoint_c,
            return_c=_celsius(air),
            supply_c=_celsius(supply) if together else None,
            door_open=door.value == "open" if door and door.value in ("open", "closed") else None,
            defrost=_is_defrosting(state),
            alarm=None if alarms is None else any(each.severity >= ACT_AT_ONCE for each in alarms),
            alarms=tuple(
                f"{each.alarm_code}: {each.description}"[:200] for each in (alarms or [])[:10]
            ),
            run_mode=str(points[RUN_MODE].value or "")[:40] if RUN_MODE in points else "",
            switched_on=_is_on(state),
            after_air={
                field: point.time.timestamp()
                for field, point in sources.items()
                if point and point.time.timestamp() > utc_s
            },
        )


def _state_of(zone: int, points: dict[str, _Stat]) -> _Stat | None:
    """The zone's own state, unless the whole unit has been switched off since."""
    own, unit = points.get(f"{STATE}{zone}"), points.get(UNIT_STATE)
    if own is None or (unit and _is_on(unit) is False and unit.time >= own.time):
        return unit
    return own


def _is_on(state: _Stat | None) -> bool | None:
    """A unit in its `Pretrip` test or in a `Defrost` is still `On`: those are substates."""
    return SWITCHED_ON.get(str(state.value).lower()) if state else None


def _celsius(point: _Stat | None) -> float | None:
    if point is None or not isinstance(point.value, int):
        return None
    return point.value / 1000 if is_plausible(point.value / 1000) else None


def _is_defrosting(state: _Stat | None) -> bool | None:
    """Not every unit gives a substate, so the lack of `Defrost` leaves it unknown."""
    if state is None or _is_on(state) is False:
        return None
    return "defrost" in f"{state.value} {state.substate_value}".lower() or None
