"""Carries a compartment's pallets on at a tick. Those with no reading learn from the others."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from statistics import median

from msgspec.structs import replace

from edge.core.thermal import carton, track
from edge.core.thermal.climate import Climate
from edge.core.thermal.estimate import Estimate
from edge.core.thermal.track import Track

BORROWED = 0.7  # of a neighbour's offset; the rest is its own tag's error and its own draught
PROBE_SD_C = 0.5
LOADED_TOGETHER_S = 1800.0  # pallets that come on within this came from one cold store
NEW_START_C = 0.2  # a smaller change of its loading temperature is not worth working through


def carry(
    estimates: Sequence[Estimate], probes_c: Mapping[str, float], climate: Climate, t: float
) -> dict[str, Track]:
    """Each pallet's track at `t`, by its key. `probes_c` has what a probe read at loading."""
    tagged = sorted((each for each in estimates if each.is_sure), key=lambda e: e.track.place)
    places, is_measured = [each.track.place for each in tagged], bool(climate.air_readings(t))
    offset_c = median([each.belief.offset_c for each in tagged] or [0.0])
    log_pace = median([each.belief.log_pace for each in tagged] or [0.0])
    loaded_t, store_error_c = _last_loading(tagged)
    tracks = {}
    for each in estimates:
        ride, load = each.track, each.load
        if ride.last is None:
            if (probe_c := probes_c.get(each.key)) is not None:
                ride = _loaded_at(ride, probe_c, PROBE_SD_C)
            elif store_error_c is not None and abs(ride.since_t - loaded_t) <= LOADED_TOGETHER_S:
                ride = _loaded_at(ride, load.ideal_c + store_error_c, track.LOADED_SD_C)
            if tagged:
                at = bisect_left(places, ride.place)
                beside = [other.belief.offset_c for other in tagged[max(at - 1, 0) : at + 1]]
                borrowed_c = BORROWED * median([*beside, offset_c])
                ride = replace(ride, carried=carton.with_habits(ride.carried, borrowed_c, log_pace))
            if is_measured or tagged:
                ride = track.carry_through_cuts(ride, load, climate.air.now.at(ride.place))
                ride = replace(ride, informed_t=t)
        tracks[each.key] = track.carry(ride, load, climate.air, t)
    return tracks


def _last_loading(tagged: Sequence[Estimate]) -> tuple[float, float | None]:
    """When tagged pallets last came on, and how far over their ideals they then read."""
    loaded_t = max((each.track.since_t for each in tagged), default=0.0)
    errors_c = [
        each.track.first_c - each.load.ideal_c
        for each in tagged
        if each.track.first_c is not None and loaded_t - each.track.since_t <= LOADED_TOGETHER_S
    ]
    # One pallet may be warm by itself, so the usual error of none has a vote too.
    return loaded_t, median([0.0, *errors_c]) if errors_c else None


def _loaded_at(ride: Track, loaded_c: float, sd_c: float) -> Track:
    """Start an unread pallet again from that temperature, if it is news and still in time."""
    is_surer = sd_c < ride.belief.sd_c - 1e-6
    is_other = abs(loaded_c - ride.belief.temp_c) > NEW_START_C
    # Neighbours that come off later take their word with them, which is no news of this pallet.
    in_time = sd_c == PROBE_SD_C or ride.carried_t - ride.since_t <= LOADED_TOGETHER_S
    return track.start_again(ride, loaded_c, sd_c) if (is_surer or is_other) and in_time else ride
