"""Made-up exports in the shapes that makers' own have, and what is said of each."""

import tracemalloc
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from edge.errors import InputError
from edge.formats import text
from edge.formats.logs.reader import parse_log
from edge.formats.options import Options
from edge.formats.table import reader as table

NINE_UTC_S = datetime(2026, 5, 19, 9, tzinfo=UTC).timestamp()
BODY = "2026-05-19 09:00,2.5\n2026-05-19 09:10,3.5\n"
TABLE = "Time,Temp (°C)\n" + BODY


def read(content, **options):
    notes = []
    log = parse_log(content.encode(), "log.csv", Options(**options), notes.append, chilled=True)
    return log, "\n".join(notes)


def temps(log):
    return {it.sensor: [round(c, 2) for _, c in it.readings] for it in log.series}


def start_s(log):
    return log.series[0].readings[0][0]


def berlinger(settings, days, data):
    history = "".join(f" {n}:\n  Min T: +1.0, TS Min T: 04:10\n  Events: 0\n" for n in range(days))
    return (
        f"Device: Q-tag X\nDevice ID: 12\nConf:\n Serial: QX0042\n Zone: 0.00\n{settings}"
        f"Hist:\n{history}{data}Cert:\n Vers: 1.0\n Valid from: 2024-02-03 10:11\n"
    ).replace("\n", "\r\n")


BERLINGER_DATA = (
    "Data:\n\tyyyy-MM-dd hh:mm\tT\tOut of limits\n"
    + "".join(f"\t2026-05-19 08:{n}0\t--.-\tx\n" for n in range(6))
    + "\t2026-05-19 09:00\t2.5\t\n\t2026-05-19 09:10\t9.5\tx\n"
)


def test_a_q_tag_starts_late_and_with_placeholders():
    log, notes = read(berlinger("", 400, BERLINGER_DATA))
    assert (temps(log), log.zone, start_s(log)) == ({"QX0042": [2.5, 9.5]}, UTC, NINE_UTC_S)
    assert all(it in notes for it in ("'Out of limits'", "'Cert:'", "no temperature, so left out"))


def test_a_fridge_tags_clock_is_set_by_hand():
    log, notes = read(berlinger(" User Clock Config: 1\n Temp unit: C\n", 3, BERLINGER_DATA))
    assert log.zone is None and "--timezone" in notes


def test_logtag():
    log, _ = read(
        "Serial #,A1B200300400\nDescription,Dock Probe Serial #: 0011002200\n"
        "Non alert range,0.0  to  4.0 °C\nTime zone,UTC-03:00\nFirst reading,19/05/26 06:00:00\n"
        "Average reading,3.0 °C\nIndex,Date,Time,Reading (°C),Type\n"
        "1,2026-05-19,06:00:00,2.5\n2,2026-05-19,06:10:00,3.5,Inspection\n"
    )
    assert (temps(log), start_s(log)) == ({"A1B200300400": [2.5, 3.5]}, NINE_UTC_S)


def test_elitech():
    log, notes = read(
        "Note: All temperatures are in Degree Fahrenheit.\n\n"
        "Probe Type: Temperature(internal)Serial Number:    EF0123\nTrip Id:   0000007\n"
        'Description: "Berries.\nTime Base:    UTC+02:00\n\nAlarm Zone,Allow Time,Total Time\n'
        "H1(T): 50.0,0s,0s\nL1(T): 30.0,0s,0s\n\nLogging Summary,Temp,Humi\nHighest:, 41.0, 91.0\n"
        "Start Time:   2026/05/19 11:00:00\n\nDate,Time,Temperature,Humidity\n"
        "2026/05/19,11:00:00, 32.0, 90.5\n2026/05/19,11:10:00, 41.0, 91.0\n"
    )
    assert (temps(log), start_s(log)) == ({"EF0123": [0, 5]}, NINE_UTC_S) and "'Humidity'" in notes


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("7;2026.05.19 09:00;8;2,5;-200;-200;65000;204;0;", {"log": [2.5]}),
        ("7;19.5.2026 09:00;4;2.0625;3;4.5;900;202;0", {"T1": [2.06], "T2": [3], "T3": [4.5]}),
        ("7;field;202605_91234567;19.05.2026 09:00:00;2.5;;;900;0.31;0", {"log": [2.5]}),
    ],
)
def test_tomst(row, expected):
    log, notes = read(row)
    assert (temps(log), log.zone, start_s(log)) == (expected, UTC, NINE_UTC_S) and "TOMST" in notes


@pytest.mark.parametrize("first", [1, 57])
@pytest.mark.parametrize("above", ["All times are in: UTC +01:00", "Time zone,UTC+1", "GMT+1"])
def test_with_no_header_a_row_number_or_a_flag_is_no_sensor(above, first):
    rows = "".join(f"{first + n},2026-05-19,1{n}:00:00,{n}.5,0\n" for n in range(3))
    log, notes = read(f"{above}\n{rows}")
    assert (temps(log), start_s(log)) == ({"log": [0.5, 1.5, 2.5]}, NINE_UTC_S)
    assert "not read: 'column 1', 'column 5'" in notes


@pytest.mark.parametrize(
    ("fahrenheit", "expected"), [(38.3, [[2.5, 3.5]]), (50, [[2.5, 3.5], [2.5, 10]])]
)
def test_two_units_are_one_probe_only_if_they_agree(fahrenheit, expected):
    rows = f"2026-05-19 09:00,2.5,36.5\n2026-05-19 09:10,3.5,{fahrenheit}\n"
    log, notes = read("Time,Temp (°C),Temp (°F)\n" + rows)
    assert list(temps(log).values()) == expected and ("repeats" in notes) == (len(expected) == 1)


@pytest.mark.parametrize("header", ["Time,#1:oC", "# time,ch1:degC", "LOG_TIME,LOG_TEMP_C"])
def test_a_header_may_carry_a_prefix(header):
    log, notes = read(f"{header}\n{BODY}")
    assert list(temps(log).values()) == [[2.5, 3.5]] and not notes


def test_a_sensor_that_starts_blank_keeps_its_header():
    blanks = "".join(f"2026-05-19 08:{n}0,\n" for n in range(6))
    assert temps(read(f"Time,Front\n{blanks}{BODY}")[0]) == {"Front": [2.5, 3.5]}


def test_rows_of_other_quantities_are_named_and_left_out():
    rows = "".join(f"2026-05-19 09:00,{it},2.5\n" for it in ("Air temp", "Wind", "Door"))
    log, notes = read("time,sensor,value\n" + rows)
    assert list(temps(log)) == ["Air temp"] and "'Wind', 'Door'" in notes
    assert len(read("time,sensor,temp_c\n" + rows)[0].series) == 3


@pytest.mark.parametrize(
    ("content", "quoted"),
    [
        ("Time,UV\n" + BODY, "'UV' ('2.5')"),
        ("Time,Turbidity\n" + BODY, "'Turbidity' ('2.5')"),
        ("Time,Probe 1 [bar]\n" + BODY, "('2.5')"),
        ("2026-05-19 09:00,2.5,80.5\n2026-05-19 09:10,3.5,81.5\n", "'column 3' ('80.5')"),
        ("Time\tTemp (°C)\n2026-05-19 09:00\t2 500\n", "row 2: cannot read '2 500'"),
        ("Date,Time,Temp (°C)\n2026-05-19,9:00 xm,2.5\n", "row 2: '9:00 xm'"),
        ("Time,Temp (°C)\n2026-05-19 09:00,2,5\n", "'2026-05-19 09:00,2,5'"),
        (TABLE + "2026-05-19 09:20Z,4\n", "row 2: '2026-05-19 09:00' has no time zone"),
        ("Time,Temp (°C)\n09:10,2\n09:00,3\n", "row 3: '09:00'"),
        ("Dear Sir\nthank you\n", "'Dear Sir'"),
        (f"Tag ID: A1\n{TABLE}Tag ID: B2\n{TABLE}", "'B2' follows 'A1'"),
        (berlinger("", 2, ""), "only each day's"),
    ],
)
def test_a_refusal_quotes_its_cause(content, quoted):
    with pytest.raises(InputError) as refusal:
        read(content)
    assert quoted in str(refusal.value)


@pytest.mark.parametrize(
    ("heading", "tag_id"),
    [
        ("Tag ID: TT-0042", "TT-0042"),
        ("Tag ID,TT-0042,", "TT-0042"),
        ("Tive Tag TT-0042 temperature log", "TT-0042"),
        ("Tag ID,Shipment\nTT-0042,S9", "TT-0042"),
        ("Serial No.: 77\nTag: TT-0042", "TT-0042"),
        ("serial number, 04AB 1200 77C0 0D", "04AB 1200 77C0 0D"),
        ("Serial number,1.30401E+11", None),
        ("Tag ID: A1\nTag ID: B2", None),
        ("Tag started: 2026-05-19 09:00\nSerial port closed", None),
    ],
)
def test_the_tags_id_in_the_heading_names_the_sensor(heading, tag_id):
    log, _ = read(f"{heading}\n{TABLE}")
    assert log.tag_id == tag_id and temps(log) == {tag_id or "log": [2.5, 3.5]}


def test_readings_above_the_header_are_mentioned():
    assert "above the table, so left out: row 1" in read("2026-05-19 08:50,2\n" + TABLE)[1]


def test_a_zone_that_is_not_used_is_mentioned():
    assert "'Time zone: Dock time'" in read("Time zone: Dock time\n" + TABLE)[1]
    log, notes = read("Time zone: UTC\n" + TABLE, timezone=ZoneInfo("Asia/Tokyo"))
    assert start_s(log) == NINE_UTC_S and "not --timezone" in notes


@pytest.mark.parametrize("day", [datetime(2026, 3, 28), datetime(2026, 10, 24)])
@pytest.mark.parametrize("step", [1, -1])
def test_a_log_runs_evenly_through_a_change_of_the_clocks(day, step):
    zone = ZoneInfo("Europe/Berlin")
    times = [day.replace(tzinfo=UTC) + timedelta(minutes=20 * n) for n in range(200)]
    rows = [f"{at.astimezone(zone):%d.%m.%Y %H:%M},{n / 10}\n" for n, at in enumerate(times)]
    log, _ = read("Time,Temp (°C)\n" + "".join(rows[::step]), timezone=zone)
    assert log.series[0].readings == [(at.timestamp(), n / 10) for n, at in enumerate(times)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
def test_text_is_the_same_wherever_its_pieces_end(monkeypatch, encoding, ending):
    monkeypatch.setattr(text, "_PIECE_BYTES", 3)
    assert text.decode_text((TABLE * 3).replace("\n", ending).encode(encoding), "") == TABLE * 3


def test_a_reading_takes_little_memory():
    times = (datetime(2026, 1, 1) + timedelta(minutes=n) for n in range(4000))
    header = ",".join(["Time", *(f"Probe {n} (°C)" for n in range(40))])
    raw = "\n".join([header, *(f"{at}{',2.5' * 40}" for at in times)]).encode()
    tracemalloc.start()
    try:
        log = parse_log(raw, "log.csv")
        kept_bytes, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    count = sum(len(it.readings) for it in log.series)
    assert count == 160_000 and kept_bytes < 20 * count and peak_bytes < 100 * count


def test_too_many_rows_are_refused_before_any_is_read(monkeypatch):
    monkeypatch.setattr(table, "MAX_ROWS", 3)
    assert read(TABLE + ",\n" * 9)[0].series
    monkeypatch.setattr(table, "decode_pieces", None)
    with pytest.raises(InputError, match="limit of 3 rows"):
        read(TABLE + BODY)
