"""A manifest or a trip may give the MAC of a tag that the truck's config does not list."""

import pytest

from edge.errors import InputError
from edge.formats.dispatch.exports import Companions, read_trips
from edge.formats.options import Options, ignore
from edge.formats.trip.document import parse_trip, trip_document
from edge.formats.trip.products import load_products

ONE, TWO = "C4:7C:8D:6A:3E:1F", "C4:7C:8D:6A:3E:20"


def imported(folder, *tags):
    stops, pallets = folder / "stops.csv", folder / "pallets.csv"
    stops.write_text(
        "Truck,Stop Number,Name,Lat,Lon\nt1,0,Depot,43.4,-80.5\nt1,1,Shop,43.5,-80.4\n"
    )
    rows = (f"p{n},apple,Shop,{name},{mac}\n" for n, (name, mac) in enumerate(tags))
    pallets.write_text("Pallet,Product,Stop,Tag,MAC address\n" + "".join(rows))
    (trip,) = read_trips(stops, Companions(manifest=pallets), load_products(), Options(), ignore)
    return trip


def test_a_manifest_names_a_tag_or_gives_only_its_mac(tmp_path):
    trip = imported(tmp_path, ("tag9", "c47c8d6a3e1f"), ("", "c4-7c-8d-6a-3e-20"))
    assert (trip.tags, [it.sensor for it in trip.loads]) == ({"tag9": ONE}, ["tag9", TWO])
    assert parse_trip(trip_document(trip), "trip").tags == trip.tags


@pytest.mark.parametrize(
    ("second", "why"),
    [
        (("tag8", "4.78E+11"), "is not a MAC"),
        (("tag8", ONE), "is another tag's too"),
        (("tag9", TWO), "differs from an earlier row's"),
    ],
)
def test_a_manifests_bad_mac_is_named(tmp_path, second, why):
    with pytest.raises(InputError, match=why):
        imported(tmp_path, ("tag9", ONE), second)


def test_a_trips_bad_mac_is_named(trip):
    with pytest.raises(InputError, match=r"tags\.tag9: 'C4:7C' is not a MAC"):
        parse_trip(trip | {"tags": {"tag9": "C4:7C"}}, "trip")
