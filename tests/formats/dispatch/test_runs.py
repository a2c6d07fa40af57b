"""Whether a second import revises a run or adds one."""

import json

import pytest

from edge.errors import InputError
from edge.formats.dispatch.exports import Companions, read_trips
from edge.formats.dispatch.trip_folder import trips_in_folder
from edge.formats.options import Options, ignore
from edge.formats.trip.products import load_products
from tests.support import answers, coldhop, saved

PRODUCTS = load_products()
DAY, SECOND = "t1-2026-07-21", "t1-2026-07-21-run2"


@pytest.fixture
def export(tmp_path):
    def export(time, goods="banana", stops="AB", run="", day="2026-07-21", opens="", truck="t1"):
        rows = [f"{truck},{run},{day},Depot,43,-80,{time}"]
        rows += [f"{truck},{run},{day},{it},43.1,-80,{opens}" for it in stops]
        (tmp_path / "s.csv").write_text("\n".join(["Truck,Run,Date,Name,Lat,Lon,From", *rows]))
        rows = [f"p{n},{it},{goods},tag{n}" for n, it in enumerate(stops)]
        (tmp_path / "p.csv").write_text("\n".join(["Pallet,Stop,Product,Tag", *rows]))
        return tmp_path / "s.csv", "--manifest", tmp_path / "p.csv"

    return export


@pytest.fixture
def send(export):
    sent = {}

    def send(*args, run_number=None, **fields):
        stops, _, pallets = export(*args, **fields)
        options = Options(run_number=run_number)
        (trip,) = read_trips(
            stops, Companions(pallets), PRODUCTS, options, ignore, lambda _: list(sent.values())
        )
        sent[trip.id] = trip
        return trip.id

    return send


@pytest.mark.parametrize(
    ("time", "fields", "outcome"),
    [
        ("06:00", {}, DAY),
        ("06:00", {"stops": "ACB"}, DAY),
        ("06:00", {"goods": "apple"}, DAY),
        ("05:30", {"stops": "A"}, DAY),
        ("07:45", {}, DAY),
        ("14:00", {}, SECOND),
        ("14:00", {"goods": "apple"}, SECOND),
        ("14:00", {"goods": "apple", "run": "1"}, SECOND),
        ("09:00", {"goods": "apple"}, SECOND),
        ("07:00", {"goods": "apple", "stops": "CD"}, SECOND),
        ("07:00", {"run": "2"}, SECOND),
        ("01:00", {"goods": "apple"}, SECOND),
        ("11:00", {"run": "1"}, DAY),
        ("14:00", {"run_number": 1}, DAY),
        ("06:00", {"run_number": 2}, SECOND),
        ("06:00", {"day": "2026-07-22"}, "t1-2026-07-22"),
        ("09:00", {}, None),
        ("07:00", {"goods": "apple"}, None),
        ("06:00", {"goods": "apple", "stops": "CD"}, None),
    ],
)
def test_what_follows_the_six_oclock_bananas(send, time, fields, outcome):
    assert send("06:00") == DAY
    if outcome:
        assert send(time, **fields) == outcome
    else:
        with pytest.raises(InputError, match=r"cannot tell.*--run 1 to replace it, or --run 2 to"):
            send(time, **fields)


def test_each_of_several_runs_is_corrected_in_its_place(send):
    times = "06:00", "12:00", "18:00", "12:20", "06:10", "17:30"
    assert [send(it) for it in times] == [DAY, SECOND, f"{DAY}-run3", SECOND, DAY, f"{DAY}-run3"]


def test_a_lone_run_keeps_the_days_id_unless_it_says_that_it_is_later(send):
    assert send("14:00", run="4711") == DAY
    assert send("14:00", run="2", day="2026-07-22") == "t1-2026-07-22-run2"


def test_a_departure_may_slip_past_midnight(send):
    assert [send("23:30"), send("00:15", day="2026-07-22")] == [DAY, DAY]


def test_the_depots_opening_time_in_both_files_does_not_make_them_one_run(send):
    send("05:00", opens="06:00")
    with pytest.raises(InputError, match="cannot tell"):
        send("05:00", "apple", opens="14:00")


def test_runs_with_no_departure_or_no_date(send):
    assert [send("", opens="06:00"), send("", "apple", opens="14:00")] == [DAY, SECOND]
    undated = [send("06:00", day=""), send("06:10", day=""), send("14:00", "apple", "CD", day="")]
    assert undated == ["t1", "t1", "t1-run2"]


def test_a_folder_or_an_inbox_keeps_both_runs(export, tmp_path):
    inbox = tmp_path / "inbox"
    coldhop("import", *export("06:00"), "--out", inbox)
    (inbox / "done").mkdir()
    (inbox / f"{DAY}.json").rename(inbox / "done" / "hub-1.json")
    (inbox / "notes.json").write_text("[")
    later = coldhop("import", *export("14:00", "strawberry"), "--out", inbox)
    assert (
        f"{SECOND}: is another run (leaving at 14:00), so {DAY} (leaving at 06:00) st"
        in later.stderr
    )
    slipped = coldhop("import", *export("06:20", stops="ABC"), "--out", inbox)
    assert "departs at 06:20, not 06:00; 1 stop added; 1 pallet added" in slipped.stderr
    goods = {it.stem: json.loads(it.read_text())["loads"][0]["product"] for it in inbox.glob("t*")}
    assert goods == {DAY: "banana", SECOND: "strawberry"}


@pytest.fixture
def dispatch(export, hub):
    hub.enroll("t1")
    token = {"COLDHOP_TOKEN": hub.enroll("desk", "--operator")}

    def dispatch(*args, **fields):
        done = coldhop("import", *export(*args, **fields), "--hub", hub.url, "--json", env=token)
        return json.loads(done.stdout)["trips"][0]["id"] if done.stdout else done.stderr

    return dispatch


def test_the_hub_keeps_both_runs(dispatch):
    sent = [
        dispatch("06:00"),
        dispatch("14:00", "apple"),
        dispatch("06:40"),
        dispatch("14:10", "apple"),
    ]
    assert sent == [DAY, SECOND, DAY, SECOND]
    assert "cannot tell" in dispatch("09:30")


def test_the_hubs_copy_tells_runs_apart_where_their_departures_do_not(dispatch):
    assert dispatch("05:00", opens="06:00") == DAY
    assert "cannot tell" in dispatch("05:00", "apple", opens="14:00")
    assert [dispatch("06:45", opens="06:00"), dispatch("07:30", "apple", "CD")] == [DAY, SECOND]


def test_nothing_is_sent_or_written_while_the_hub_cannot_be_asked(export, hub, tmp_path):
    flags = "--hub", hub.url, "--out", tmp_path / "trips"
    done = coldhop("import", *export("14:00"), *flags, env={"COLDHOP_TOKEN": "stale"})
    assert done.returncode == 1 and "nothing was sent" in done.stderr and "401" in done.stderr
    assert not (tmp_path / "trips").exists()


def test_a_tag_is_free_for_another_truck_once_its_trip_is_withdrawn(export, tmp_path):
    out = "--out", tmp_path / "trips"
    coldhop("import", *export("06:00"), *out)
    refused = coldhop("import", *export("06:00", truck="t2"), *out)
    assert refused.returncode == 2 and f"revise or withdraw {DAY} first" in refused.stderr
    assert coldhop("withdraw", DAY, *out).returncode == 0
    assert coldhop("import", *export("06:00", truck="t2"), *out).returncode == 0


def test_a_trip_file_may_still_name_the_stop_that_it_cancels(trip, tmp_path):
    out = "--out", tmp_path / "trips", "--json"
    revision = saved(tmp_path / "b.json", trip | {"stops": trip["stops"][:2]})
    assert coldhop("import", revision, *out).returncode == 2
    coldhop("import", saved(tmp_path / "a.json", trip), *out)
    (revised,) = json.loads(coldhop("import", revision, *out).stdout)["trips"]
    assert revised["id"] == trip["id"] and revised["loads"][0].get("stop") is None


def test_withdrawing_a_misspelt_id_names_the_trips_in_the_folder(export, tmp_path):
    out = "--out", tmp_path / "trips"
    coldhop("import", *export("06:00"), *out)
    assert DAY in coldhop("withdraw", "typo", *out).stderr


def test_the_days_files_can_be_sent_again_after_a_run_has_finished(hub, trip, tmp_path):
    path, db = saved(tmp_path / "trip.json", trip | {"truck": "t1"}), tmp_path / "t.db"
    operator = {"COLDHOP_TOKEN": hub.enroll("ops", "--operator")}
    truck = {"COLDHOP_TOKEN": hub.enroll("t1")}
    assert coldhop("import", path, "--hub", hub.url, env=operator).returncode == 0
    calls = [("depart", "market"), ("depart", "school"), ("arrive", "depot")]
    answers(path, [{"t": 60, "type": kind, "stop": stop} for kind, stop in calls], "--db", db)
    assert coldhop("sync", "--db", db, "--url", hub.url, env=truck).returncode == 0
    again = coldhop("import", path, "--hub", hub.url, env=operator)
    assert again.returncode == 0 and "has run already" in again.stderr


def test_a_withdrawal_of_another_days_trip_leaves_this_one_in_the_folder(tmp_path):
    stops = [{"id": it, "lat": 43, "lon": -80} for it in ("depot", "a")]
    trip = {"id": "north", "depart": "2026-07-21T06:00:00Z", "stops": stops}
    (tmp_path / "a.json").write_text(json.dumps(trip))
    for depart, left in (("2026-07-20T06:00:00Z", ["north"]), ("2026-07-21T08:00:00+02:00", [])):
        (tmp_path / "b.json").write_text(json.dumps({"withdraw": "north", "depart": depart}))
        assert [it.id for it in trips_in_folder(tmp_path, PRODUCTS)] == left


def test_a_service_column_with_no_header_is_in_minutes(tmp_path):
    (path := tmp_path / "s.csv").write_text("Name,Lat,,Lon\nDepot,43,,-80\nA,43.1,15,-80\n")
    options = Options(columns=(("service", "3"),))
    (trip,) = read_trips(path, Companions(), PRODUCTS, options, ignore)
    assert trip.stops[1].service_min == 15


def test_an_air_tag_with_no_setpoint_is_not_dropped_in_silence(export):
    stops, _, pallets = export("06:00")
    pallets.write_text("Pallet,Stop,Product,Air tag\np1,A,banana,air1\np2,B,banana,\n")
    notes = []
    (trip,) = read_trips(stops, Companions(pallets), PRODUCTS, Options(), notes.append)
    assert trip.reefer is None and any("'air1' is not used" in it for it in notes)
