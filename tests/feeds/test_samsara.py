"""Samsara's feed, against a fake that the maker's SDK accepts; and what a truck makes of it."""

import time

import msgspec
import pytest
from msgspec.structs import replace

from edge.config import CompartmentConfig, Config
from edge.core import compartment
from edge.core import events as e
from edge.feeds import samsara
from edge.hub.fleet.telematics import matching
from edge.service.reefer_feed import ReeferFeed
from edge.sync.http import Unreachable
from edge.sync.wire import ZONE_FRESH_S, FeedZone
from firmware_bridge.settings import ReeferConfig
from tests.core.cab import BERRIES, COLD, Cab, pallet, trip
from tests.feeds.fake_samsara import FakeSamsara, alarms
from tests.feeds.servers import json_server


@pytest.fixture
def cloud(monkeypatch):
    monkeypatch.setattr(samsara, "REQUESTS_PER_S", 1e6)
    fake = FakeSamsara()
    fake.now_s = now_s = int(time.time())
    for zone in samsara.ZONES:
        fake.zone("T07", now_s - 86400, zone, SetPoint=-20 + zone)
        fake.zone("T07", now_s - 60, zone, ReturnAir=-18.25, SupplyAir=-22.5)
        state = {"value": "On", "substateValue": "Defrost" if zone == 2 else "Cool"}
        door = "open" if zone == 3 else "closed"
        stats = {f"reeferDoorStateZone{zone}": door, f"reeferStateZone{zone}": state}
        fake.report("T07", now_s - 900, **stats)
    fake.report("T07", now_s - 900, reeferRunMode="Continuous", reeferAlarms=alarms(1))
    fake.report("T07", now_s - 900, carrierReeferState="On")
    with json_server(fake.answer) as fake.url:
        fake.feed = samsara.SamsaraFeed(fake.url, "sesame")
        yield fake


def test_the_makers_sdk_reads_the_fake_and_asks_as_we_do(cloud):
    import httpx
    from samsara import Samsara

    zones = cloud.feed.poll()["t07"]
    ours, cloud.asked, read = cloud.asked, [], {}
    sdk = Samsara(token="sesame", base_url=cloud.url, httpx_client=httpx.Client(trust_env=False))
    for _, query in ours:
        page = sdk.trailers.get_trailer_stats_feed(**query)
        (trailer,) = page.data
        type(page).model_validate(page.model_dump(by_alias=True, exclude_none=True), strict=True)
        for name, field in type(trailer).model_fields.items():
            if field.alias in query["types"].split(","):
                (read[field.alias],) = getattr(trailer, name)
                assert not (read[field.alias].model_extra or trailer.model_extra)
    assert cloud.asked == ours and read.keys() == set(samsara.TYPES)
    assert read["reeferSetPointTemperatureMilliCZone2"].value / 1000 == zones[1].setpoint_c
    assert read["reeferStateZone2"].substate_value == "Defrost"
    assert read["reeferAlarms"].alarms[0].operator_action == "Stop"


def test_each_zone_has_its_own_figures_and_the_age_of_its_air(cloud):
    zones = cloud.feed.poll()["t07"]
    first = FeedZone(1, cloud.now_s - 60, zones[0].age_s, -19, -18.25, -22.5, False, None, False)
    first = replace(first, alarms=("10: High pressure",), run_mode="Continuous", switched_on=True)
    assert first.age_s >= 60 and zones == [
        first,
        replace(first, zone=2, setpoint_c=-18, defrost=True),
        replace(first, zone=3, setpoint_c=-17, door_open=True),
    ]


def test_it_follows_its_cursors_through_pages_and_refusals(cloud):
    for name in ("a", "b", "c", "d"):
        cloud.zone(name, cloud.now_s, 1, SetPoint=2, ReturnAir=3)
    assert len(cloud.feed.poll()) == 5
    cloud.asked.clear()
    cloud.zone("d", cloud.now_s + 1, 1, ReturnAir=9)
    cloud.zone("d", cloud.now_s - 500, 1, ReturnAir=1, SupplyAir=1)
    cloud.report("d", cloud.now_s, reeferAlarms=alarms(2, 3))
    cloud.refusals += [200, 429]
    with pytest.raises(Unreachable, check=lambda error: error.wait_s == 1):
        cloud.feed.poll()
    (zone,) = cloud.feed.poll()["d"]
    assert (zone.setpoint_c, zone.return_c, zone.supply_c, zone.alarm) == (2, 9, None, True)
    assert all("after" in query for _, query in cloud.asked)

    cloud.refusals.append(400)
    with pytest.raises(Unreachable):
        cloud.feed.poll()
    cloud.asked.clear()
    assert cloud.feed.poll()["d"][0].return_c == 9 and "after" not in cloud.asked[0][1]


def test_what_cannot_be_believed_is_left_out_and_holds_up_nothing_else(cloud):
    for name in ("twin", "Twin", "odd", "unit 5"):
        cloud.zone(name, cloud.now_s, 1, SetPoint=2, ReturnAir=3)
    cloud.trailers["unit 5"]["externalIds"] = {"coldhop": "t05"}
    cloud.feed.poll()
    cloud.zone("unit 5", cloud.now_s + 86400, 1, SetPoint=15)
    cloud.zone("unit 5", cloud.now_s, 1, SupplyAir=3276.7)
    cloud.report("odd", cloud.now_s, reeferSetPointTemperatureMilliCZone1=[2])
    found = cloud.feed.poll()
    assert found["twin"] == found["odd"] == [] and len(found["t07"]) == 3
    assert [(it.setpoint_c, it.supply_c) for it in found["t05"]] == [(2, None)]
    with pytest.raises(Unreachable, match="refuses the token"):
        samsara.SamsaraFeed(cloud.url, "wrong").poll()


class FedCab(Cab):
    def __init__(self, mode="advise"):
        berries = trip("t", [pallet("p", BERRIES, "c")], COLD)
        super().__init__(berries, mode=mode, links=())
        self.feed = ReeferFeed(Config())
        self.leave().run(10, p=1)

    def hear(self, setpoint_c=0.5, age_s=30, **more):
        zone = FeedZone(1, self.t - age_s, age_s, setpoint_c, **{"return_c": 1.0} | more)
        self.take(*self.feed.events([zone], self.state, self.t, self.t))
        return self


def kinds(cab):
    return {it.kind for it in cab.status.alerts}


def test_a_wrong_setpoint_and_an_alarm_are_seen_but_never_from_a_stale_feed():
    cab = FedCab()
    for _ in range(20):
        cab.hear(12, age_s=ZONE_FRESH_S + 1).hear(12, age_s=8 * 86400, alarm=True).run(1, p=1)
    assert not cab.facts(e.Reefer) and not kinds(cab)
    for _ in range(5):
        cab.hear(12, alarm=True).hear(12, alarm=True).run(4, p=1)
    assert kinds(cab) >= {"setpoint_outside_band", "reefer_fault"}
    assert [it.t % 60 for it in cab.facts(e.Reefer)] == [30] * 5
    assert [it.author for it in cab.facts(e.Setpoint)] == ["keypad"]


@pytest.mark.parametrize("every_min", [10, 15])
def test_air_that_comes_seldom_and_keeps_rising_is_alerted(every_min):
    cab = FedCab()
    for minute in range(0, 90, every_min):
        cab.hear(return_c=min(4 + minute / 5, 13), age_s=240).run(every_min, p=1)
    assert "air_too_warm" in kinds(cab)


@pytest.mark.parametrize(
    ("field", "value", "cause"), [("switched_on", False, "off"), ("alarm", True, "alarm")]
)
def test_an_off_or_an_alarm_after_the_last_air_is_alerted_at_once_and_stands(field, value, cause):
    cab = FedCab().hear().run(8, p=1)
    air_t, news = cab.t - 510, {field: value, "after_air": {field: cab.t}}
    for minute in range(60):
        cab.hear(age_s=cab.t - air_t, **news).run(1, p=1)
        assert [it.cause for it in cab.status.alerts] == [cause] or minute < 2


def test_the_setpoint_is_not_shown_once_the_feed_is_stale():
    cab = FedCab().hear().run(5, p=1)
    assert cab.status.reefer_c == 0.5
    assert cab.run(6, p=1).status.reefer_c is cab.status.compartments[0].reefer_c is None


def test_advice_that_is_keyed_in_while_the_feed_is_stale_is_believed():
    cab = FedCab().hear().run(60, p=-0.4).do(e.Arrive, "a", "driver").run(1, p=-0.4)
    (advice,) = cab.status.prompts
    cab.do(e.Answer, advice.id, True).run(30, p=-0.4)
    (zone,) = cab.state.compartments.values()
    assert compartment.reefer_c(zone, cab.state.settings) == advice.setpoint_c != 0.5
    cab.hear(advice.setpoint_c).run(1, p=-0.4)
    assert not cab.status.held and cab.status.reefer_c == advice.setpoint_c


def test_zones_go_front_to_back_and_a_wire_outranks_the_feed():
    def fed(config):
        zones = [FeedZone(zone, 1e9, 0, zone) for zone in (1, 2, 3)]
        events = ReeferFeed(config).events(zones, Cab().state, 60, 60)
        return [(it.compartment, it.setpoint_c) for it in events if isinstance(it, e.Reefer)]

    wire = ReeferConfig("/dev/null", "hwsim")
    two = CompartmentConfig("front", zone=1), CompartmentConfig("rear")
    assert fed(Config()) == [(None, 1)]
    assert fed(Config(reefer=wire)) == []
    assert fed(Config(compartments=two)) == [("front", 1), ("rear", 2)]
    assert fed(Config(compartments=two, reefer=wire)) == [("rear", 2)]


def test_the_hub_says_which_trucks_and_trailers_match_nothing(cloud):
    cloud.zone("Trailer 9", cloud.now_s - 60, 1, SetPoint=1, ReturnAir=1)
    cloud.zone("T08", cloud.now_s - 60, 1, ReturnAir=1)
    assert matching(["T07", "T08", "T09"], cloud.feed.poll()).split("; ") == [
        "reefers for 1 of 3 trucks",
        "no trailer is named 'T09'",
        "no setpoint, or two trailers, for 'T08'",
        "no truck is named 'trailer 9'",
    ]


@pytest.mark.parametrize(
    ("stats", "switched_on", "defrost"),
    [
        ({"reeferStateZone1": "Off"}, False, None),
        ({"reeferStateZone1": {"value": "Off", "substateValue": "Defrost"}}, False, None),
        ({"reeferStateZone1": {"value": "On", "substateValue": "Defrost"}}, True, True),
        ({"reeferStateZone1": {"value": "On", "substateValue": "Pretrip"}}, True, None),
        ({"reeferStateZone1": "Unknown"}, None, None),
        ({"carrierReeferState": "Off"}, False, None),
    ],
)
def test_a_state_has_its_own_time(cloud, stats, switched_on, defrost):
    cloud.report("T07", cloud.now_s - 5, **stats)
    zone = cloud.feed.poll()["t07"][0]
    assert (zone.switched_on, zone.defrost, zone.utc_s) == (switched_on, defrost, cloud.now_s - 60)
    assert zone.after_air == dict.fromkeys(("defrost", "switched_on"), cloud.now_s - 5)


def test_release_2_reads_a_zone_and_dates_it_by_its_air(cloud):
    fields = FeedZone.__struct_fields__
    older = msgspec.defstruct("Older", fields[: fields.index("run_mode") + 1])
    cloud.report("T07", cloud.now_s, reeferStateZone2="On", reeferAlarms=alarms(3))
    zone = replace(cloud.feed.poll()["t07"][1], defrost=True)
    read = msgspec.json.decode(msgspec.json.encode(zone), type=older)
    assert (read.utc_s, read.return_c, read.alarm) == (cloud.now_s - 60, -18.25, True)


class Listener:
    """A truck whose `t` is UTC, and the `Reefer` events that it makes of one zone."""

    def __init__(self, since_t=0.0):
        self.feed, self.state = ReeferFeed(Config(), since_t), FedCab().state

    def events(self, t, air_t, return_c=3.0, setpoint_c=0.5, **more):
        zone = FeedZone(1, air_t, t - air_t, setpoint_c, return_c, **more)
        return self.feed.events([zone], self.state, t, t)

    def hear(self, *args, **more):
        return [event for event in self.events(*args, **more) if isinstance(event, e.Reefer)]


@pytest.mark.parametrize("every_s", [600, 900])
def test_air_that_comes_seldom_and_late_is_told_once_each(every_s):
    truck, told = Listener(), []
    for t in range(3600, 7200, 60):
        air_t = (t - 420) // every_s * every_s
        told += truck.hear(t, air_t, air_t / 500)
    times = range(3180 // every_s * every_s, 6721, every_s)
    assert told == [e.Reefer(air_t, 0.5, air_t / 500) for air_t in times]


@pytest.mark.parametrize(
    ("field", "value"),
    [("alarm", True), ("switched_on", False), ("door_open", True), ("setpoint_c", 9.0)],
)
@pytest.mark.parametrize(("reported_t", "told_t"), [(1500, 1500), (990, 1000)])
def test_a_change_is_told_at_once_and_repeats_no_air(field, value, reported_t, told_t):
    truck = Listener()
    assert truck.hear(1010, 1000) == [e.Reefer(1000, 0.5, 3)]
    news = {field: value, "after_air": {field: reported_t} if reported_t > 1000 else {}}
    assert truck.hear(told_t + 20, 1000, **news) == [
        replace(e.Reefer(told_t, 0.5), **{field: value})
    ]
    assert truck.hear(told_t + 80, 1000, **news) == []


def test_air_and_later_changes_in_one_reply_keep_their_order():
    truck, after_air = Listener(), {"door_open": 1030, "setpoint_c": 1010}
    truck.hear(500, 400, door_open=False)
    assert truck.events(1060, 1000, 4, 9, door_open=True, after_air=after_air) == [
        e.Reefer(1000, 0.5, 4, door_open=False),
        e.Setpoint(1010, 0.5, 9, "keypad"),
        e.Reefer(1010, 9, door_open=False),
        e.Reefer(1030, 9, door_open=True),
    ]


def test_a_unit_that_went_off_days_ago_is_told_until_it_is_on():
    start_t = 3 * 86400
    truck, off = Listener(start_t), {"switched_on": False, "after_air": {"switched_on": 160}}
    told = [poll for t in range(0, 700, 60) for poll in truck.hear(start_t + t, 100, **off)]
    assert told == [e.Reefer(start_t + t, 0.5, switched_on=False) for t in (0, 300, 600)]
    on = {"switched_on": True, "after_air": {"switched_on": start_t + 700}}
    assert truck.hear(start_t + 720, 100, **on) == [e.Reefer(start_t + 700, 0.5, switched_on=True)]
    assert truck.hear(start_t + 1200, 100, **on) == []


def test_a_restart_repeats_no_air():
    assert Listener(since_t=1200).hear(1260, 1000) == [e.Reefer(1260, 0.5)]
