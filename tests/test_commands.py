"""The contract's commands, as a user runs them."""

import csv
import json
import subprocess
import sys

import pytest

from edge.cli import COMMANDS
from tests.support import BIN, answers, coldhop, data, saved


def planned(*arguments):
    done = coldhop("plan", *arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("command", [*COMMANDS, "hub serve", "hub enroll"])
def test_help_has_an_example(command):
    done = coldhop(*command.split(), "--help")
    assert done.returncode == 0 and "example:" in done.stdout


def test_help_and_status_load_nothing_heavy(trip, tmp_path):
    answers(saved(tmp_path / "t.json", trip), [{"t": 0, "type": "tick"}], "--db", tmp_path / "t.db")
    for arguments in (["--help"], ["status", "--db", tmp_path / "t.db"]):
        done = subprocess.run(
            [sys.executable, "-X", "importtime", BIN / "coldhop", *arguments],
            capture_output=True,
            text=True,
        )
        loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
        assert (
            done.returncode == 0
            and "edge.cli" in loaded
            and not loaded & {"numpy", "highspy", "bleak"}
        )


@pytest.mark.parametrize(
    "model", ["lookahead", "adaptive", "deterministic", "robust", "stochastic", "dro", "freshness"]
)
def test_plan_the_contracts_trip(model, tmp_path):
    stops = [{"id": "depot"}, {"id": "market", "service_min": 10, "window_min": [30, 120]}]
    found = planned(
        saved(tmp_path / "t.json", {"stops": stops, "travel_min": [[0, 12], [14, 0]]}),
        "--model",
        model,
    )
    assert (found["route"], found["total_hours"], found["late"]) == (
        ["depot", "market", "depot"],
        0.9,
        [],
    )
    assert found["optimal"] == (model != "adaptive")
    assert planned(
        saved(tmp_path / "one.json", {"stops": [{"id": "a", "lat": 0, "lon": 0}]}), "--model", model
    )["route"] == ["a", "a"]


def test_no_route_is_a_failure_that_says_why(trip, tmp_path):
    cut_off = trip | {"travel_min": [[0, 1, 1], [None, 0, None], [1, 1, 0]]}
    assert "forbidden" in coldhop("plan", saved(tmp_path / "t.json", cut_off)).stderr
    trip["loads"][0] |= {"shelf_life_days": 1, "required_life_days": 1}
    done = coldhop(
        "plan",
        saved(tmp_path / "t.json", trip | {"travel_min": [[0, 20, 20]] * 3}),
        "--model",
        "deterministic",
    )
    assert done.returncode == 1 and "p1 falls 0.83 h short" in done.stderr


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"stops": [{"id": "a", "lat": 91, "lon": 0}]}, "stops[0].lat"),
        ({"travel_min": [[0]]}, "travel_min"),
        ({"loads": [{"id": "p", "product": "apple", "stop": "moon"}]}, "loads[0].stop"),
        ({"loads": [{"id": "p", "product": "moon rock"}]}, "loads[0].product"),
        ({"reefer": {"setpoint_c": 9, "min_c": 2, "max_c": 8}}, "reefer.setpoint_c"),
        ({"keep_ordre": True}, "keep_ordre"),
        ({"stops": [{"id": str(n)} for n in range(251)]}, "limit of 250"),
    ],
)
def test_a_bad_trip_is_named(trip, tmp_path, change, named):
    done = coldhop("plan", saved(tmp_path / "t.json", trip | change))
    assert done.returncode == 2 and named in done.stderr and "t.json" in done.stderr


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("mdoe = 'auto'", "mdoe"),
        ("mode = 'auto'", "confirmed"),
        ("[[tags]]\nname = 'a'\nmac = '12'", "tags[0]"),
        ("[uplink]\nurl = 'http://hub.invalid'", "https"),
        ("clock = 'sim:x'\n[gps]\nport = 'no-pty'", "refused with a real [gps]"),
        ("[reefer]\nport = 'x'\nprofile = 'nope'", "reefer.profile"),
        ("trip = 'gone.json'", "gone.json"),
        ("db = ", "line 1"),
    ],
)
def test_a_bad_config_is_named(tmp_path, text, named):
    (path := tmp_path / "c.toml").write_text(text + "\n")
    done = coldhop("run", "--config", path)
    assert done.returncode == 2 and named in done.stderr


def test_plan_real_stop_lists(tmp_path):
    found = planned(
        data("stops/idai_health_sites.csv"), "--time-limit", 1, "--draw", tmp_path / "route.png"
    )
    assert found["route"][0] == found["route"][-1] == "1" and len(set(found["route"])) == 19
    assert found["late"] == [it["stop"] for it in found["timetable"] if it["late_min"]] != []
    assert (tmp_path / "route.png").stat().st_size > 10_000
    found = planned(data("vroom/example_2.json"))
    assert found["route"] == ["start", "1414", "1515", "end"] and found[
        "total_hours"
    ] == pytest.approx(5461 / 3600)
    assert len(planned(data("stops/apotheke.csv"), "--time-limit", 0.5)["route"]) == 101


def day_of_events():
    for t in range(60, 7260, 60):
        yield {"t": t, "type": "reading", "sensor": "tag1", "temp_c": 5 + t % 997 / 400}
        yield {"t": max(60, t - 120), "type": "reading", "sensor": "tag1", "temp_c": 7}
        if t in (720, 1320):
            yield {"t": t, "type": "arrive" if t == 720 else "depart", "stop": "market"}
        yield {"t": t, "type": "tick"}


def test_replay_goes_on_where_it_stopped_and_counts_a_repeat_once(trip, tmp_path):
    path, db, events = saved(tmp_path / "t.json", trip), tmp_path / "t.db", list(day_of_events())
    whole = answers(path, events)
    assert (
        answers(path, events[:200], "--db", db) + answers(path, events[200:], "--db", db) == whole
    )
    assert (
        len(whole) == 120
        and whole[0]["route"] == ["market", "school", "depot"]
        and whole[-1]["next_stop"] == "school"
    )
    answers(path, events, "--db", db)
    rows = list(csv.DictReader(coldhop("export", "--db", db).stdout.splitlines()))
    assert len(rows) == 120 and (rows[0]["time"], rows[0]["temp_c"]) == (
        "2026-07-01T06:01:00Z",
        "5.15",
    )


def test_replay_answers_at_once_and_what_it_answered_outlasts_a_kill(trip, tmp_path):
    command = [
        BIN / "coldhop",
        "replay",
        saved(tmp_path / "t.json", trip),
        "--db",
        tmp_path / "t.db",
    ]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0
    ) as replay:
        replay.stdin.write(
            b'{"t":9,"type":"reading","sensor":"=1+1","temp_c":-0.5}\n{"t":9,"type":"tick"}\n'
        )
        assert json.loads(replay.stdout.readline())["t"] == 9
        replay.kill()
    assert "\n'=1+1,-0.5," in coldhop("export", "--db", tmp_path / "t.db").stdout


def test_replays_keypad_and_bad_lines(trip, tmp_path):
    path = saved(tmp_path / "t.json", trip)
    events = [
        {"t": 0, "type": "reefer", "setpoint_c": 5},
        {"t": 60, "type": "reefer", "setpoint_c": 7},
        {"t": 60, "type": "tick"},
    ]
    said = answers(path, [*events, {"type": "release"}, {"t": 120, "type": "tick"}])
    assert [it["setpoint_c"] for it in said] == [7, 5]
    done = coldhop(
        "replay",
        path,
        "--db",
        tmp_path / "t.db",
        stdin='{"t":1,"type":"reading","sensor":"a","temp_c":4}\n{"t":NaN}\n',
    )
    assert done.returncode == 2 and "line 2" in done.stderr
    assert coldhop("export", "--db", tmp_path / "t.db").stdout.count("\n") == 2


def test_experiment_is_whole_and_repeats_from_its_seed(tmp_path):
    runs = [
        json.loads(
            coldhop("experiment", "--out", tmp_path / out, "--scenarios", 4, "--json").stdout
        )
        for out in "ab"
    ]
    assert (
        runs[0]["table2"] == runs[1]["table2"]
        and len(runs[0]["table2"]) == 8
        and len(runs[0]["figures"]) == 5
    )
    rows = list(csv.DictReader((tmp_path / "a" / "figures1-3.csv").read_text().splitlines()))
    for scenario in "0123":
        costs = {row["model"]: float(row["cost_h"]) for row in rows if row["scenario"] == scenario}
        assert costs["lookahead"] == pytest.approx(min(costs.values()))
    page = (tmp_path / "a" / "index.html").read_text()
    assert all(it in page for it in ("27.5", "up to 80%", "18%", "Without slack</td>"))
    assert page.count("<figcaption>") == page.count("<img") == 5
