"""From the first release to the working tree in mid-trip."""

import json

from tests.gateway import releases
from tests.gateway.gateway import temp_c
from tests.gateway.truck import TRIP


def test_upgrade_in_mid_trip(boot, first_release, checkout, truck):
    gateway = boot(first_release, *truck.usb_devices())
    gateway.dispatch()
    gateway.leave_depot()
    gateway.deliver("market")
    gateway.press("leave", "market")
    gateway.run("rfkill unblock bluetooth")  # that release leaves a new adapter blocked
    before_c = temp_c(gateway.hear_new_reading(), "tag1")

    releases.install(gateway, checkout, releases.INSTALL)
    status = gateway.shows(lambda it: "trip_phase" in it, "the new release")
    assert (status["trip"], status["delivered"]) == (TRIP["id"], ["market"])
    assert [it["id"] for it in status["loads"] if it["aboard"]] == ["p2"]

    gateway.deliver("school")
    gateway.go_home()
    assert before_c in gateway.stored_c("tag1")
    report = json.loads(gateway.run("coldhop report --json"))
    assert report["outcomes"] == {"market": "delivered", "school": "delivered"}
