"""The time of each row of a logger's export."""

import math
import re
from array import array
from collections.abc import Iterator, Sequence
from datetime import UTC, timedelta, tzinfo
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from edge.errors import InputError
from edge.formats.cells import number
from edge.formats.logs.columns import LogColumns
from edge.formats.logs.heading import stated_zone
from edge.formats.options import DateOrder, Note, Options, quote
from edge.formats.table.date_order import Example, settle_dates
from edge.formats.table.reader import Table
from edge.formats.table.stamps import DAY_S, Dates, Stamp, any_stamp, numeric_stamp, zone_named

_MOST_EXAMPLES = 20_000  # enough of a log to show its pace, and so the order of its dates
_MINUTES = re.compile(
    r"([^:]{0,60}\d:)([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?((?:[ a-zA-Z+-].*)?)", re.A
)
_COUNT = re.compile(r"(\d{5}|\d{9,10}|\d{13})([.,]\d+)?", re.ASCII)
_DATE_PATTERNS: dict[DateOrder, str] = {"dmy": r"dd\Wmm\Wyy", "mdy": r"mm\Wdd\Wyy"}

_cached_stamp = lru_cache(maxsize=4096)(any_stamp)


class RowTimes(NamedTuple):
    """Each row's time, by its index in the table. Times with no zone are counted as UTC."""

    times_s: Sequence[float]  # NaN for a row that has none
    second_s: dict[int, float]  # the other meaning of a time in the hour that comes twice
    dated: bool
    zone: tzinfo | None = None  # of the first

    def of(self, places: Sequence[int]) -> "array[float]":
        """The times of one sensor's rows.

        When the clocks go back an hour comes twice: the second starts where the times step back.
        """
        times_s = array("d", map(self.times_s.__getitem__, places))
        if self.second_s and times_s:
            forward = range(len(places))
            before_s = -math.inf
            for i in reversed(forward) if times_s[0] > times_s[-1] else forward:
                if times_s[i] <= before_s <= (second_s := self.second_s.get(places[i], -math.inf)):
                    times_s[i] = second_s
                before_s = times_s[i]
        return times_s


def row_times(
    table: Table, columns: LogColumns, options: Options, note: Note, *, exact: bool
) -> RowTimes:
    """Read the time of every row.

    A time has a zone if its cell, its header, a line above the table or `options` gives one.
    """
    if columns.elapsed_unit_s:
        return RowTimes(
            array("d", _elapsed(table, columns.time[0], columns.elapsed_unit_s)), {}, False
        )
    days, day_of_row, clocks_s, examples = _read_stamps(table, columns)
    if not examples:
        note(f"{table.where}: has no dates, so its rows are taken to be in order of time")
        return RowTimes(array("d", _times_of_day(table, columns, clocks_s)), {}, False)
    order = options.dates or _stated_order(table.headers[columns.time[0]])
    dates = settle_dates(examples, table.where, order, note, exact=exact)
    stated = next(filter(None, (zone_named(table.headers[i]) for i in columns.time)), None)
    stated = stated or stated_zone(table, note)
    if stated and options.timezone and str(stated) != str(options.timezone):
        note(f"{table.where}: states its own zone, {stated}, which is used and not --timezone")
    midnights = [
        Stamp(None, 0, zone or stated or options.timezone).on(dates[day]) if day else None
        for day, zone in days
    ]
    zones = [midnight.tzinfo for midnight in midnights if midnight]
    if any(zones) and not all(zones):
        bare = next(i for i, midnight in enumerate(midnights) if midnight and not midnight.tzinfo)
        raise InputError(
            f"{_place(table, columns, day_of_row.index(bare))} has no time zone, though other "
            "rows do; give its zone with --timezone"
        )
    midnights = [
        midnight and midnight.replace(tzinfo=midnight.tzinfo or UTC) for midnight in midnights
    ]
    starts_s = [midnight.timestamp() if midnight else math.nan for midnight in midnights]
    # Only on a day when the clocks change is a time anything but midnight plus the clock.
    changing = {
        day: midnight
        for day, midnight in enumerate(midnights)
        if midnight
        and midnight.utcoffset() != (midnight + timedelta(days=1)).replace(fold=1).utcoffset()
    }
    times_s, second_s = clocks_s, {}
    for place, day in enumerate(day_of_row):
        if day in changing:
            moment = changing[day] + timedelta(seconds=clocks_s[place])
            times_s[place] = moment.timestamp()
            if (later_s := moment.replace(fold=1).timestamp()) > times_s[place]:
                second_s[place] = later_s
        else:
            times_s[place] += starts_s[day]
    first = min(
        (midnight for midnight in midnights if midnight), key=lambda midnight: midnight.timestamp()
    )
    return RowTimes(times_s, second_s, True, first.tzinfo if any(zones) else None)


class _Stamps(NamedTuple):
    days: list[tuple[Dates | None, tzinfo | None]]  # each only once
    day_of_row: "array[int]"  # its place in `days`
    clocks_s: "array[float]"  # NaN for a row that has no time
    examples: dict[Stamp, Example]


def _read_stamps(table: Table, columns: LogColumns) -> _Stamps:
    """Parse each row's time into its day and its time of day, leaving the date's order open."""
    days: dict[tuple[Dates | None, tzinfo | None], int] = {(None, None): 0}
    day_of_row, clocks_s = array("I"), array("d")
    examples: dict[Stamp, Example] = {}
    rows, apart = table.rows, len(columns.time) > 1
    clocks = rows.column(columns.time[-1])
    if columns.am_pm is not None:
        clocks = map(str.strip, map("{} {}".format, clocks, rows.column(columns.am_pm)))
    before: tuple[Stamp, float, Example] | None = None
    for row, day_text, text in zip(rows.numbers, rows.column(columns.time[0]), clocks, strict=True):
        stamp, past_s = _split_stamp(text)
        dated = _cached_stamp(day_text) if apart else stamp
        if stamp is None or dated is None:
            day_of_row.append(0)
            clocks_s.append(math.nan)
            continue
        known = len(days)
        day_of_row.append(days.setdefault((dated.dates, stamp.zone), known))
        clocks_s.append(clock_s := (stamp.clock_s or 0.0) + past_s)
        if dated.dates:
            if len(days) > known or len(examples) < _MOST_EXAMPLES:
                if before:  # the other side of a midnight
                    examples.setdefault(Stamp(before[0].dates, before[1]), before[2])
                examples.setdefault(Stamp(dated.dates, clock_s), (row, day_text))
            before = dated, clock_s, (row, day_text)
    return _Stamps(list(days), day_of_row, clocks_s, examples)


def _split_stamp(text: str) -> tuple[Stamp | None, float]:
    """A time as its whole hour and the seconds past it, since a log repeats each hour often."""
    if match := _MINUTES.fullmatch(text):
        hour, minutes, seconds, rest = match.groups()
        stamp = _cached_stamp(f"{hour}00{rest}")
        if stamp and stamp.clock_s is not None and stamp.clock_s < DAY_S:
            return stamp, int(minutes) * 60 + float(seconds or 0)
    return (numeric_stamp(text) if _COUNT.fullmatch(text) else _cached_stamp(text)), 0.0


def _stated_order(header: str) -> DateOrder | None:
    """The order of dates in a header such as "Date (dd/mm/yyyy)"."""
    found = (name for name, pattern in _DATE_PATTERNS.items() if re.search(pattern, header.lower()))
    return next(found, None)


def time_text(table: Table, columns: LogColumns, place: int) -> str:
    """A row's time as the file spells it."""
    return " ".join(next(islice(table.rows.column(i), place, None)) for i in columns.time)


def _place(table: Table, columns: LogColumns, place: int) -> str:
    text = quote(time_text(table, columns, place))
    return f"{table.where}: row {table.rows.numbers[place]}: {text}"


def _elapsed(table: Table, column: int, unit_s: int) -> Iterator[float]:
    """Yield each row's seconds from the start, or NaN."""
    for row, text in zip(table.rows.numbers, table.rows.column(column), strict=True):
        if unit_s <= 60 and "," in text and re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
            raise InputError(
                f"{table.where}: row {row}: the comma in {quote(text)} may mark thousands or "
                "decimals; save the times without it"
            )
        count = number(text)
        yield (
            round(count * unit_s, 6)
            if count is not None and 0 <= count * unit_s < 5e9
            else math.nan
        )


def _times_of_day(table: Table, columns: LogColumns, clocks_s: Sequence[float]) -> Iterator[float]:
    """Yield each row's seconds in a log with no dates. A step back of over 12 h is midnight."""
    before_s, midnight_s = 0.0, 0
    for place, clock_s in enumerate(clocks_s):
        if before_s - clock_s > DAY_S / 2:
            midnight_s += DAY_S
        elif clock_s < before_s:
            raise InputError(
                f"{_place(table, columns, place)}: the time runs backwards, and there is no date "
                "to sort by; add one, or name its column with --column date=HEADER"
            )
        if not math.isnan(clock_s):
            before_s = clock_s
        yield midnight_s + clock_s
