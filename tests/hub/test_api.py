import base64
import json
import random
import zlib

import msgspec
import pytest

from edge.core.events import Reading
from edge.hub.access import accounts
from edge.hub.db import database
from edge.hub.intake import receive
from edge.store.block import gather, seal
from edge.sync import wire
from edge.sync.http import request
from edge.sync.settings import check_url
from tests.stores import sql
from tests.support import coldhop


def ask(hub, path, token="", body=None, scheme="Bearer"):
    headers = {"Authorization": f"{scheme} {token}"} if token else {}
    return request("GET" if body is None else "POST", hub.url + path, headers, body, 30)


def test_each_credential_opens_only_its_own_doors(hub, trip):
    truck, operator, body = (
        hub.enroll("t1"),
        hub.enroll("ops", "--operator"),
        json.dumps(trip).encode(),
    )
    password = base64.b64encode(f"ops:{operator}".encode()).decode()
    for path in ("/", "/v1/trucks", "/metrics", "/trucks/t1"):
        assert [ask(hub, path, token).status for token in ("", truck, operator)] == [401, 401, 200]
        assert ask(hub, path, password, scheme="Basic").status == 200
    assert [ask(hub, "/v1/trucks/t1/trips", token, body).status for token in (truck, operator)] == [
        401,
        202,
    ]
    assert ask(hub, "/v1/trucks/t1/trips", password, body, "Basic").status == 401
    assert (
        ask(hub, "/v1/trucks/t1/report", truck).status
        == ask(hub, "/v1/sync", operator, b"").status
        == 401
    )

    hello = wire.pack(wire.Batch(bytes(16), bytes(16), detached=True, taken=[]))
    trips = [
        json.loads(ask(hub, "/v1/sync", token, hello).body).get("trips", [])
        for token in (hub.enroll("t2"), truck)
    ]
    assert list(map(len, trips)) == [0, 1]
    assert b"coldhop_trucks 2" in ask(hub, "/metrics", operator).body
    assert ask(hub, "/healthz").status == 200
    paths = json.loads(ask(hub, "/openapi.json").body)["paths"]
    assert "travel_min" in json.dumps(paths["/v1/trucks/{truck}/trips"]) and "/v1/sync" in paths


def test_bodies_are_limited_and_checked(hub):
    truck, operator = hub.enroll("t1"), hub.enroll("ops", "--operator")
    bodies = bytes(wire.MOST_SENT_BYTES + 1), zlib.compress(bytes(10**8)), b"junk"
    assert [ask(hub, "/v1/sync", truck, body).status for body in bodies] == [413, 413, 400]
    reply = ask(
        hub, "/v1/trucks/t1/trips", operator, b'{"stops": [{"id": "a", "lat": 99, "lon": 0}]}'
    )
    assert reply.status == 422 and b"stops[0].lat" in reply.body


def test_an_altered_batch_is_refused_cleanly_or_is_the_same(tmp_path):
    db, dice = database.connect(str(tmp_path / "hub.db")), random.Random(0)
    accounts.enroll(db, "trucks", "t")
    content = gather(1, 9.0, [Reading(t, "s", 5.5) for t in range(5)])
    wire.fill(batch := wire.Batch(bytes(16), seal(content, bytes(16)).digest, 1, True), [content])
    refused = 0
    for _ in range(3000):
        data = bytearray(msgspec.msgpack.encode(batch))
        data[dice.randrange(len(data))] = dice.randrange(256)
        try:
            receive.receive(db, "t", wire.unpack(zlib.compress(data)))
        except ValueError:
            refused += 1
    assert refused > 2000 and sql(db, "SELECT blocks, readings FROM trucks") == [(1, 5)]


@pytest.mark.parametrize(
    "url", ["http://hub.invalid", "ftp://hub.invalid", "https://a:b@hub.invalid", "https://"]
)
def test_a_secret_is_never_sent_in_the_clear(url):
    with pytest.raises(ValueError, match="https"):
        check_url(url)


def test_a_hubs_store_and_a_trucks_are_not_mixed_up(hub, trip, tmp_path):
    (path := tmp_path / "trip.json").write_text(json.dumps(trip))
    assert "a hub's store" in coldhop("replay", path, "--db", hub.db, stdin="").stderr
    coldhop("replay", path, "--db", tmp_path / "truck.db", stdin="")
    assert "a truck's store" in coldhop("hub", "enroll", "t", "--db", tmp_path / "truck.db").stderr
