import json
from datetime import datetime, timedelta

import pytest

from edge.errors import InputError
from edge.formats.logs.reader import parse_log, read_log
from edge.formats.options import Options
from tests.bridge.test_codecs import mutants
from tests.formats.spellings import spell
from tests.support import coldhop, data

TIMES = [datetime(2026, 7, 13, 11) + timedelta(minutes=30 * n) for n in range(5)]
TEMPS_C = [-1.5, 0.0, 2.5, 5.0, 7.5]
EXPECTED = [(1800.0 * n, c) for n, c in enumerate(TEMPS_C)]


def relative(series):
    return [(at_s - series.readings[0][0], round(c, 2)) for at_s, c in series.readings]


def test_the_strawberry_trace(tmp_path):
    done = coldhop(
        "shelf-life",
        data("loggers/strawberry_s1_front_top.csv"),
        "--product",
        "strawberry",
        "--json",
        "--plot",
        tmp_path / "p.svg",
    )
    found = json.loads(done.stdout)
    assert (found["readings"], found["hours"], found["min_c"], found["max_c"]) == (
        481,
        80,
        -0.2,
        36.3,
    )
    assert (
        found["used_days"] + found["remaining_days"] == pytest.approx(7)
        and (tmp_path / "p.svg").exists()
    )


def test_every_hobo_file_is_read_and_the_four_forms_agree():
    logs = {path.name: read_log(path) for path in data("loggers").glob("hobo_*")}
    same = [relative(log.series[0])[:48] for name, log in logs.items() if "20024354" in name]
    assert len(logs) == 7 and len(same) == 4 and len(logs["hobo_2015_10382557.txt"].series) == 2
    for other in same[1:]:
        assert [it for point in other for it in point] == pytest.approx(
            [it for point in same[0] for it in point], abs=0.011
        )


@pytest.mark.parametrize(
    "stamps",
    [
        ["%Y-%m-%d %H:%M:%S"], ["%Y-%m-%dT%H:%M:%S+02:00"], ["%d.%m.%Y %H:%M"],
        ["%m/%d/%Y %I:%M %p"],
        ["%d %b %Y %H:%M"], ["%B %d, %Y %I:%M:%S %p"], ["%d/%m/%Y", "%H:%M"],
    ],
    ids="+".join,
)  # fmt: skip
@pytest.mark.parametrize("unit", "CF")
def test_every_way_of_saving_it_reads_the_same(tmp_path, stamps, unit):
    rows = [[*["Date", "Time"][-len(stamps) :], f"Temperature (°{unit})"]]
    rows += [
        [*map(at.strftime, stamps), c if unit == "C" else round(c * 1.8 + 32, 2)]
        for at, c in zip(TIMES, TEMPS_C, strict=True)
    ]
    for path in spell(tmp_path, rows):
        assert [relative(it) for it in read_log(path).series] == [EXPECTED], path


def test_long_and_wide_forms(tmp_path):
    points = list(zip(TIMES, TEMPS_C, strict=True))
    (tmp_path / "long.csv").write_text(
        "sensor,time,temp_c\n" + "".join(f"{s},{at},{c}\n" for at, c in points for s in "ab")
    )
    (tmp_path / "wide.csv").write_text(
        "time,front (°C),rear (°C)\n" + "".join(f"{at},{c},{c}\n" for at, c in points)
    )
    for name in ("long.csv", "wide.csv"):
        assert [relative(it) for it in read_log(tmp_path / name).series] == [EXPECTED] * 2


@pytest.mark.parametrize(
    ("text", "flag", "options"),
    [
        ("time,temp_c\n01/02/2026 10:00,4\n05/03/2026 10:00,5\n", "--dates", Options(dates="dmy")),
        ("time,temp\n2026-07-01 10:00,36\n2026-07-01 11:00,37\n", "--unit", Options(unit="F")),
    ],
)
def test_what_cannot_be_told_names_the_flag(tmp_path, text, flag, options):
    (path := tmp_path / "log.csv").write_text(text)
    with pytest.raises(InputError, match=flag):
        read_log(path, chilled=True)
    assert len(read_log(path, options).series[0].readings) == 2


def test_a_mangled_file_is_read_or_refused_cleanly(tmp_path):
    outcomes, path = set(), tmp_path / "log.csv"
    for raw in mutants([it.read_bytes()[:500] for it in data("loggers").iterdir()], 800):
        path.write_bytes(raw)
        try:
            outcomes.add(bool(read_log(path).series))
        except InputError:
            outcomes.add(False)
    assert outcomes == {True, False}


@pytest.mark.parametrize(
    ("header", "times", "said"),
    [
        ("Time", ["ERR", "??", "06:10", "06:15"], "row 2: 'ERR'"),
        ("Log time", ["ERR", "??", "06:10", "06:15"], "row 2: 'ERR'"),
        ("Time", ["06:00", "ERR", "06:10", "x"], "row 3: 'ERR'"),
        ("Time", ["0600", "0605", "0610"], "row 2: '0600'"),
    ],
)
def test_times_that_cannot_be_read_are_not_taken_for_midnight(header, times, said):
    rows = "".join(f"2026-07-{day:02},{time},5\n" for day, time in enumerate(times, 1))
    with pytest.raises(InputError, match=said):
        parse_log(f"Date,{header},Temp (°C)\n{rows}".encode(), "a.csv")
