"""A delivery's own page, its downloads, and the links that share it."""

import json
import re
import time
from contextlib import closing
from html import unescape

from sqlalchemy import update

from edge.hub.access import accounts
from edge.hub.db import database, tables
from edge.hub.fleet import fleet_settings, reports
from edge.hub.fleet.fleet_settings import FleetSettings
from edge.records.summary import summary
from tests.hub.calls import upload
from tests.hub.site import LOADS, ROUND, words_of
from tests.records.journals import Day
from tests.stores import sql
from tests.support import coldhop

PAGE = "trucks/t-broken/report?stop=market"


def key_in(text):
    return re.search(r"shared\?key=([\w-]+)", text)[1]


def test_the_page_starts_with_the_verdict_and_each_download_has_a_telling_name(site):
    viewer = site.signed_in("viewer")
    listed = unescape(viewer.get("deliveries", truck="t-broken").text)
    reply = viewer.get(re.search(r'href="(trucks/t-broken/report[^"]*)"', listed)[1])
    assert "Held in band: p1, throughout. PDF CSV EPCIS" in words_of(reply)
    assert "Make a link" not in reply.text and "School" not in reply.text
    names = [
        viewer.get(unescape(link)).headers["Content-Disposition"].split('"')[1]
        for link in re.findall(r'href="([^"]*format=[^"]*)"', reply.text)
    ]
    assert [it[len("2026-07-01") :] for it in names] == [
        f"_The-Market_t-broken_monday.{it}" for it in ("pdf", "csv", "epcis.jsonld")
    ]


def test_a_link_shows_one_record_to_a_stranger_until_it_is_revoked(site):
    dispatcher, stranger = site.signed_in("dispatcher"), site.caller()
    key = key_in(dispatcher.post(PAGE, days=7).text)
    reply = stranger.get("shared", key=key, stop="school", truck="a-fine")
    assert "Delivery to The Market" in reply.text and "School" not in reply.text
    assert reply.headers["Referrer-Policy"] == "no-referrer"
    assert stranger.get("shared", key=key, format="pdf").content.startswith(b"%PDF")
    assert key not in str(sql(site.db, "SELECT * FROM shares")) + dispatcher.get(PAGE).text
    share_id = re.search(r'name="revoke" value="(\w+)"', dispatcher.get(PAGE).text)[1]
    assert f"{share_id} Revoked" in words_of(dispatcher.post(PAGE, revoke=share_id))
    for ended in (key, key[:-1], ""):
        reply = stranger.get("shared", key=ended)
        assert reply.status_code == 404 and "ask its sender" in reply.text
        assert "Go to the board" not in reply.text
    assert f"(link {share_id}) dispatcher" in site.signed_in("admin").text("admin/log")


def test_a_link_expires_and_is_never_to_a_whole_trip(site):
    program = site.caller(site.operator)

    def share(**wish):
        return program.http.post(site.url + "v1/trucks/t-broken/shares", json=wish)

    for wrong in ({}, {"stop": "nowhere"}, {"stop": "market", "days": 366}):
        assert share(**wrong).status_code == 422
    made = share(stop="market", days=1).json()
    assert site.caller().get("shared", key=key_in(made["url"])).status_code == 200
    with site.db.transaction() as connection:
        its = update(tables.shares).filter_by(id=made["id"])
        connection.execute(its.values(expires_s=tables.shares.c.expires_s - 86401))
    assert site.caller().get("shared", key=key_in(made["url"])).status_code == 404
    assert program.get("v1/shares", stop="market").json()[0]["state"] == "expired"
    assert made["id"] not in program.get("v1/shares", before=made["id"]).text


def test_the_command_makes_and_revokes_a_link(site):
    def share(*flags):
        private = () if site.verify is True else ("--ca-file", site.verify)
        env = {"COLDHOP_TOKEN": site.operator}
        return json.loads(
            coldhop("share", "--hub", site.url, "--json", *private, *flags, env=env).stdout
        )

    made = share("--truck", "t-broken", "--stop", "market", "--days", "2")
    assert share("--list")["links"][0]["id"] == made["id"]
    assert share("--revoke", made["id"])["state"] == "revoked"


def test_pallets_on_a_truck_that_has_gone_silent_are_not_known_since(tmp_path):
    day = Day(tmp_path / "truck.db")
    with closing(day.journal), closing(database.connect(str(tmp_path / "hub.db"))) as db:
        accounts.enroll(db, "trucks", "t1")
        day.utc_offset_s = time.time() - 3 * 3600
        day.boot()
        day.leave(ROUND)
        day.run(30, tag1=5, tag2=5)
        day.deliver(LOADS[0])
        upload(db, "t1", day.journal)
        market, school = (
            summary(reports.delivery_of(db, reports.WhichRecord("t1", stop=it)))
            for it in ("market", "school")
        )
        fleet_settings.save(db, FleetSettings("F", "Asia/Kolkata"), "test")
    assert (market["verdict"], school["verdict"]) == ("held", "unknown")
    assert school["headline"].startswith("Not known for 150 min: p2 was not measured.")
    assert school["headline"].endswith("the truck has not been heard since.")
    page = coldhop("report", "--db", tmp_path / "hub.db", "--stop", "market").stdout
    assert "35.6 to 46.4 °F" in page and " IST" in page and "°C" not in page
