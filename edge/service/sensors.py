"""The truck's air tags and door contacts: where each is, and what a trip may not do with them."""

import logging
from collections.abc import Callable, Collection, Mapping
from typing import TypeVar

from msgspec.structs import replace

from edge.core.events import Door, Settings
from edge.core.journey.manifest import compartment_of
from edge.core.state import State
from edge.core.trip import Band, Load, Sensors, Trip

MacOf = Callable[[str, Mapping[str, str]], str | None]  # from a tag's name, and a trip's `tags`
AnyBand = TypeVar("AnyBand", bound=Band)

log = logging.getLogger(__name__)


def fitted(state: State) -> dict[str, Sensors]:
    """The sensors in use, by compartment. The trip's compartments come first."""
    return {name: state.sensors_in(name) for name in (*state.dispatched(), *state.settings.sensors)}


def compartment_of_contact(state: State, names: Collection[str]) -> str | None:
    """Whose door the tag with these names is on, if anyone's."""
    return next((name for name, sensors in fitted(state).items() if sensors.door in names), None)


class Doors:
    """Makes an event of each change of a door, and of a contact's first word once in use."""

    def __init__(self) -> None:
        self._is_open: dict[tuple[str, str | None], bool] = {}  # by compartment and contact

    def events(self, state: State, names: Collection[str], is_open: bool, t: float) -> list[Door]:
        if (compartment := compartment_of_contact(state, names)) is None:
            return []
        door = compartment, state.sensors_in(compartment).door
        was_open, self._is_open[door] = self._is_open.get(door), is_open
        return [] if is_open == was_open else [Door(t, is_open, compartment)]

    def forget_unused(self, state: State) -> None:
        in_use = {(name, sensors.door) for name, sensors in fitted(state).items()}
        self._is_open = {door: is_open for door, is_open in self._is_open.items() if door in in_use}


def with_own_sensors_in_place(trip: Trip, settings: Settings, mac_of: MacOf) -> Trip:
    """The trip, less any use of the truck's own sensors on a pallet or in another compartment.

    The config wins, or air would pass for a pallet's temperature, and a freezer's for a cooler's.
    The trip is not refused, since nothing would then watch its load.
    """
    homes: dict[str | None, tuple[str, str]] = {}  # (compartment, the config's name)
    for compartment, sensors in settings.sensors.items():
        for name in reversed(sensors.names):
            homes[name] = homes[mac_of(name, {}) or name] = compartment, name

    def home_of(name: str | None) -> tuple[str, str] | None:
        return (homes.get(name) or homes.get(mac_of(name, trip.tags))) if name else None

    def untagged(load: Load) -> Load:
        if home_of(load.sensor) is None:
            return load
        log.warning("trip %s: %s is fixed to the truck, not on %s", trip.id, load.sensor, load.id)
        return replace(load, sensor=None)

    def in_place(band: AnyBand, listed: str | None) -> AnyBand:
        def kept(name: str | None) -> str | None:
            if (home := home_of(name)) is None:
                return name
            # Where the config lists no compartments, only the trip knows of a bulkhead.
            is_divided_by_trip = not settings.compartments and home[0] not in trip.bands()
            if is_divided_by_trip or home[0] == compartment_of(trip, listed, settings):
                return home[1]
            log.warning("trip %s: %s is fixed in the compartment %s", trip.id, name, home[0])
            return None

        return replace(
            band,
            air_sensor=kept(band.air_sensor),
            air_sensors=tuple(filter(None, map(kept, band.air_sensors))),
            door_sensor=kept(band.door_sensor),
        )

    return replace(
        trip,
        loads=tuple(map(untagged, trip.loads)),
        reefer=trip.reefer and in_place(trip.reefer, None),
        compartments=tuple(in_place(band, band.id) for band in trip.compartments),
    )
