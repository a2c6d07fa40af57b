"""Loading and a delivery through the browser, with the real agent and tags that no config lists."""

import csv
import time

from playwright.sync_api import expect

from edge.hub.db import database
from edge.hub.fleet import fleet_tags
from hwsim import tags
from hwsim.rig import mac_of
from tests.display.browser import chromium, tab, tap
from tests.support import coldhop, wait_for

BAND = {"ideal_c": 5, "min_c": 2, "max_c": 8}
TRIP = {
    "id": "monday",
    "depart": "2026-07-01T06:00:00Z",
    "timezone": "America/Toronto",
    "stops": [{"id": "depot"}, {"id": "market"}],
    "travel_min": [[0, 12], [12, 0]],
    "loads": [{"id": f"P{n:02d}", "stop": "market"} | BAND for n in range(1, 13)],
    "reefer": {"setpoint_c": 5, "min_c": 2, "max_c": 8},
}
COUNT_TOUCHES = "window.touches = 0; addEventListener('click', () => touches++, true)"
# A driver is given 2 s to find each button, and the page holds it for at most 1.5 s.
TOUCH_S = 3.5


def broadcast(rig, numbers, count):
    for number in numbers:
        rig.bluez.send(rig.bluez.packet(mac_of(number), tags.ruuvi(5 + number / 100, count), -70))


def recorded(rig):
    rows = csv.DictReader(coldhop("export", "--db", rig.db).stdout.splitlines())
    return {row["sensor"] for row in rows}


def test_twelve_pallets_are_loaded_by_touch_and_shown_to_the_receiver(rig):
    rig.configure(TRIP, [], display={"listen": "127.0.0.1:0", "unit": "F"}, nfc=None, gps=None)
    rig.start()
    broadcast(rig, range(1, 14), 1)  # the thirteenth is on the next truck
    rig.beat()
    with chromium() as browser, tab(browser) as page:
        page.add_init_script(COUNT_TOUCHES)
        page.goto(rig.display)
        started_s = time.monotonic()
        for label in ("I am parked", "Yes, the brake is on"):
            tap(page, label)
        for number in range(1, 13):
            tap(page, f"P{number:02d}")
            tap(page, mac_of(number))
        broadcast(rig, range(1, 14), 2)
        tap(page, "Loaded")
        expect(page.locator("#remarks")).to_contain_text("Pallets ready: 12")
        tap(page, "Leave")
        wait_for(lambda: rig.status()["trip_phase"] == "under_way")
        touches = page.evaluate("touches")
        print(f"{touches} touches in {time.monotonic() - started_s:.0f} s")
        assert touches * TOUCH_S < 120
        rig.advance(60)
        broadcast(rig, range(1, 14), 3)
        rig.beat()
        for label in ("I am parked", "Yes, the brake is on", "Arrived", "Receiver", "Show the"):
            tap(page, label)
        expect(page.locator("#question")).to_have_text("Held in range", timeout=60_000)
        drawing = page.locator("#chart img").get_attribute("src")
        assert "%C2%B0F" in drawing and "02%3A0" in drawing  # °F, and 06:00 UTC in Toronto
    assert recorded(rig) == {mac_of(number) for number in range(1, 13)}


def test_a_trip_or_the_fleet_names_a_tag_and_that_outlasts_a_restart(rig, hub):
    sensors = ["by-trip", "by-fleet", "other-name"]
    loads = [load | {"sensor": it} for load, it in zip(TRIP["loads"], sensors, strict=False)]
    trip = TRIP | {"loads": loads, "tags": {"by-trip": mac_of(2), "other-name": mac_of(1)}}
    rig.environment["COLDHOP_TOKEN"] = hub.enroll("t1")
    fleet_tags.save(database.connect(str(hub.db)), "by-fleet", mac_of(3), 0, "", "test")
    rig.set_up(trip, {"offset_c": 1}, nfc=None, gps=None, uplink={"url": hub.url}).start()
    wait_for(lambda: rig.beat() or rig.db.with_name(f"{rig.db.name}.tags").exists())
    rig.stop()
    rig.set_up(trip, {"offset_c": 1}, nfc=None, gps=None).start()  # with no hub
    for number in (1, 2, 3):
        rig.advertise(mac_of(number), tags.ruuvi(number, 1))
    rig.beat()
    assert [load["temp_c"] for load in rig.status()["loads"]] == [2, 3, 2]
