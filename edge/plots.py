"""Pictures for the office, through matplotlib, which a truck does not install."""

import io
import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from edge.core.events import Plan
from edge.core.thermal.shelf_life import Summary
from edge.core.trip import Load, Trip
from edge.core.units import Unit, in_unit
from edge.errors import InputError
from edge.files import write_file
from edge.formats.logs.reader import Series


def figure(columns: int = 1, rows: int = 1, **more: Any) -> tuple[Any, Any]:
    try:
        import matplotlib
        from matplotlib.figure import Figure
    except ImportError:
        raise InputError("plots need an extra: pip install 'coldhop[office]'") from None
    matplotlib.rcParams["text.parse_math"] = False  # a "$" in a user's text is a dollar
    drawing = Figure(figsize=(4 + 4 * columns, 2 + 2.5 * rows), layout="constrained")
    return drawing, drawing.subplots(rows, columns, **more)


def save(drawing: Any, path: Path) -> None:
    if (kind := path.suffix.lower().lstrip(".")) not in ("png", "svg", "pdf"):
        raise InputError(f"{path}: a picture's name ends in .png, .svg or .pdf")
    picture = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # of letters that the font lacks
        drawing.savefig(picture, format=kind, dpi=110)
    write_file(path, picture.getvalue())


def draw_route(trip: Trip, plan: Plan, path: Path) -> None:
    stops = {stop.id: stop for stop in trip.stops}
    route = [stops[stop_id] for stop_id in (trip.depot, *plan.route)]
    placed = [(stop, stop.lon, stop.lat) for stop in route if stop.lat is not None]
    if len(placed) < 2:
        raise InputError("--draw: the trip's stops have no coordinates")
    drawing, axes = figure()
    drawing.set_figheight(7)
    axes.plot([lon for _, lon, _ in placed], [lat for _, _, lat in placed], "o-")
    for place, (stop, lon, lat) in enumerate(placed[: len(stops)]):
        late = stop.id in plan.late
        name = (stop.name or stop.id)[:24] + (" (late)" if late else "")
        text = f"{place}: {name}" if len(placed) < 40 else str(place)
        axes.annotate(
            text,
            (lon, lat),
            (4, 4),
            textcoords="offset points",
            color="firebrick" if late else "black",
        )
    axes.set(title=f"{trip.id}: the order, not the roads", xlabel="longitude", ylabel="latitude")
    axes.set_aspect(1 / max(math.cos(math.radians(placed[0][2])), 0.05), "datalim")
    save(drawing, path)


def draw_log(
    series: Sequence[Series], summaries: Mapping[str, Summary], load: Load, unit: Unit, path: Path
) -> None:
    drawing, axes = figure()
    start_s = min(each.readings[0][0] for each in series)
    for each in series:
        breaks = [((a + b) / 2, math.nan) for a, b in summaries[each.sensor].gaps]
        points = sorted([*each.readings, *breaks])
        hours = [(at_s - start_s) / 3600 for at_s, _ in points]
        degrees = [in_unit(temp_c, unit) for _, temp_c in points]
        axes.plot(hours, degrees, ".-", markersize=2, label=f" {each.sensor[:40]}")
    if load.max_c - load.min_c < 50:
        band = in_unit(load.min_c, unit), in_unit(load.max_c, unit)
        axes.axhspan(*band, color="green", alpha=0.12, label="band")
    axes.set(xlabel="hours from the first reading", ylabel=f"°{unit}")
    axes.legend()
    save(drawing, path)
