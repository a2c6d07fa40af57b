"""The fleet in numbers, in Prometheus's text format."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress

import msgspec

from edge.core.events import Alert
from edge.hub.db.database import Database
from edge.hub.dispatch.dispatches import STATE

ONLINE_S = 600.0
MOST_ALERT_SERIES = 500  # their labels come from the trucks

Labels = tuple[tuple[str, object], ...]


class _Alerts(msgspec.Struct):
    """The only part of a status that is needed here."""

    alerts: tuple[Alert, ...] = ()


def exposition(db: Database, requests: Mapping[str, int]) -> str:
    since_s = time.time() - ONLINE_S
    ((trucks, readings, online, sharing),) = db.query(
        "SELECT count(*), coalesce(sum(readings), 0), count(CASE WHEN seen_s > ? THEN 1 END),"
        " coalesce(sum(token_shared), 0) FROM trucks",
        [since_s],
    )
    releases = db.query(
        "SELECT agent_release, count(*) FROM trucks WHERE agent_release IS NOT NULL GROUP BY 1"
    )
    sent = db.query(f"SELECT kind, {STATE}, count(*) FROM dispatches GROUP BY 1, 2")
    phases = db.query("SELECT phase, count(*) FROM trips WHERE phase IS NOT NULL GROUP BY 1")
    families: dict[str, dict[Labels, int]] = {
        "trucks": {(): trucks},
        "trucks_online": {(): online},
        "readings_total": {(): readings},
        "requests_total": {(("by", by),): count for by, count in list(requests.items())},
        "trucks_sharing_token": {(): sharing},
        "trucks_by_release": {(("release", release),): count for release, count in releases},
        "dispatches": {(("kind", kind), ("state", state)): count for kind, state, count in sent},
        "trips": {(("phase", phase),): count for phase, count in phases},
        "alerts": dict(Counter(_alerts(db, since_s)).most_common(MOST_ALERT_SERIES)),
    }
    return "".join(line for name, series in families.items() for line in _lines(name, series))


def _alerts(db: Database, since_s: float) -> Iterator[Labels]:
    decode = msgspec.json.Decoder(_Alerts).decode
    sql, after = "SELECT name, status FROM trucks WHERE name > ? AND seen_s > ? ORDER BY name", ""
    while rows := db.query(f"{sql} LIMIT 500", [after, since_s]):
        after = rows[-1][0]
        for _, status in rows:
            with suppress(msgspec.DecodeError, UnicodeDecodeError, RecursionError):
                for alert in decode(status).alerts:
                    yield ("kind", alert.kind), ("compartment", alert.compartment or "")


def _lines(name: str, series: dict[Labels, int]) -> Iterator[str]:
    yield f"# TYPE coldhop_{name} {'counter' if name.endswith('_total') else 'gauge'}\n"
    for labels, value in series.items():
        inside = ",".join(f'{key}="{_escaped(str(text))}"' for key, text in labels)
        yield f"coldhop_{name}{{{inside}}} {value}\n" if labels else f"coldhop_{name} {value}\n"


def _escaped(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
