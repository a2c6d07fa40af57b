"""A compartment's temperatures as coordinates, for `chart.html` to draw."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from edge.hub.web.wording import Wording
from edge.records.delivery import DeliveryRecord
from edge.records.verdict import PalletRecord

# The drawing stretches to its box, so its units are thousandths of that.
SIZE = 1000
COLUMN = 6  # a line keeps its lowest and highest reading in each column so wide

Points = Sequence[tuple[float, float]]


class Chart(NamedTuple):
    compartment: str
    lines: list[tuple[str, str]]  # (pallet, path)
    air: str
    band: tuple[float, float] | None  # y of the ceiling and the floor that suit every pallet
    doors: list[tuple[float, float]]  # x and width
    temps: list[tuple[float, str]]  # the axes' marks
    times: list[tuple[float, str]]


def charts(delivery: DeliveryRecord, say: Wording) -> list[Chart]:
    aired = {air.compartment for air in delivery.air if air.is_measured}
    loaded = (record for record in delivery.records if record.pallet.loading)
    read = [
        record for record in loaded if record.readings or delivery.compartment_of(record) in aired
    ]
    by_name = {
        n: [it for it in read if delivery.compartment_of(it) == n] for n in delivery.compartments
    }
    return [_chart(delivery, name, records, say) for name, records in by_name.items() if records]


def _chart(delivery: DeliveryRecord, name: str, records: list[PalletRecord], say: Wording) -> Chart:
    start_s = min(it.start_s for it in records)
    span_s = max(max(it.end_s for it in records) - start_s, 600.0)
    series = [[(it.at_s, it.temp_c) for it in record.readings] for record in records]
    sensors = delivery.air_sensors(name, start_s, start_s + span_s)
    air = [point for sensor in sensors for point in sensor.points]
    floor_c, ceiling_c = max(it.load.min_c for it in records), min(it.load.max_c for it in records)
    temps_c = [floor_c, ceiling_c, *(c for points in (*series, air) for _, c in points)]
    least, most = say.degrees(min(temps_c) - 0.3), say.degrees(max(temps_c) + 0.3)
    step = math.ceil((most - least) / 5)
    low, high = math.floor(least / step) * step, math.ceil(most / step) * step

    def x(at_s: float) -> float:
        return round(min(max((at_s - start_s) / span_s, 0), 1) * SIZE, 1)

    def y(degrees: float) -> float:
        return round((high - degrees) / (high - low) * SIZE, 1)

    def path(points: Points, gap_s: float) -> str:
        parts, last_s = [], -math.inf
        for _, same in groupby(points, lambda it: (it[0] - start_s) * SIZE // (span_s * COLUMN)):
            some = list(same)
            move = some[0][0] - last_s > gap_s
            for at_s, c in sorted({min(some, key=_temp_c), max(some, key=_temp_c)}):
                parts.append(f"{'M' if move else 'L'}{x(at_s)} {y(say.degrees(c))}")
                parts.append("h0" if move else "")
                move = False
            last_s = some[-1][0]
        return "".join(parts)

    def time_of(at_s: float) -> str:
        utc_s = delivery.utc_s(at_s)
        return f"+{(at_s - start_s) / 3600:.1f} h" if utc_s is None else say.clock(utc_s)

    doors = [
        (x(a), x(start_s + span_s if b is None else b))
        for a, b in delivery.door_openings(name) or ()
    ]
    return Chart(
        name,
        [
            (it.load.id, path(points, it.gap_s))
            for it, points in zip(records, series, strict=True)
            if points
        ],
        "".join(path(sensor.points, sensor.gap_s) for sensor in sensors),
        (y(say.degrees(ceiling_c)), y(say.degrees(floor_c))) if floor_c < ceiling_c else None,
        [(left, round(right - left, 1)) for left, right in doors if right > left],
        [(y(degrees), f"{degrees}°") for degrees in range(low, high + 1, step)],
        [(n * SIZE / 4, time_of(start_s + span_s * n / 4)) for n in range(5)],
    )


def _temp_c(point: tuple[float, float]) -> float:
    return point[1]
