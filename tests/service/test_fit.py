"""What `doctor` says of a truck's fit."""

import json

import pytest

from edge.config import load_config
from edge.service import fit
from tests.support import coldhop

AIR, DOOR = 'air_sensor = "A4:C1:38:00:00:01"\n', 'door_sensor = "A4:C1:38:00:00:02"\n'
TAG = 'tags = [{ name = "t", mac = "A4:C1:38:00:00:03" }]\n'
TIVE = 'tive = { client_id = "c", account_id = 1 }\n'


def link(profile):
    return f'reefer = {{ port = "port", profile = "{profile}" }}\n'


@pytest.mark.parametrize(
    ("text", "kind", "next_step"),
    [
        ("", "none", fit.AIR_TAG),
        (TIVE, "loggers_only", fit.AIR_TAG),
        (AIR, "air_only", fit.DOOR_CONTACT),
        (AIR + DOOR, "air_only", fit.PALLET_TAGS),
        ('air_sensor = "t"\n' + TAG, "air_only", fit.DOOR_CONTACT),
        (AIR + DOOR + TIVE, "air_and_loggers", fit.LINK),
        (TAG, "some_tagged", fit.AIR_TAG),
        (link("penn_tc3224"), "link", fit.AIR_TAG),
        (link("dixell_xr77u"), "link", fit.DOOR_CONTACT),
        (link("hwsim"), "link", fit.PALLET_TAGS),
    ],
)
def test_the_fit_and_the_next_sensor(tmp_path, text, kind, next_step):
    (path := tmp_path / "c.toml").write_text(text)
    (found,) = fit.fits(load_config(path))
    assert (found.kind, found.next_step) == (kind, next_step)
    assert bool(list(fit.air_checks([found]))) == (next_step == fit.AIR_TAG)
    assert list(tmp_path.iterdir()) == [path]


def test_doctor_prints_each_compartments_and_is_not_stopped_by_a_broken_store(tmp_path):
    (path := tmp_path / "c.toml").write_text('compartments = [{ id = "front" }, { id = "rear" }]')
    (tmp_path / "coldhop.db").write_text("not a store" * 1000)
    shown = coldhop("doctor", "--config", path).stdout
    assert "Fit of rear: no sensors" in shown and "docs/fitting.md" in shown
    told = json.loads(coldhop("doctor", "--config", path, "--json").stdout)
    assert [each["compartment"] for each in told["fits"]] == ["front", "rear"]
    assert {"air front", "air rear"} <= {c["name"] for c in told["checks"] if c["state"] == "warn"}
