"""An alert's words, from its data: what is wrong, what to do, and how long the load has.

Every sentence is in a table here, so that a screen can show it in its reader's unit. A field in
braces is one of the alert's `figures` or `names`, or its `load`.
"""

from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from edge.core.events import Alert, Severity

Scale = Literal["C", "F"]
MOST_NAMED = 3


class Entry(Struct, frozen=True):
    severity: Severity
    action: str
    what: str = ""  # empty where the alert brings its own `message`


class Words(Struct, frozen=True):
    what: str
    action: str  # empty if there is nothing to do
    time_left: str  # empty if no load is forecast to leave its band


# fmt: off
CATALOGUE: dict[tuple[str, str], Entry] = {  # by kind and cause
    ("too_warm", ""): Entry("urgent", "check_cooling", "{load} is at {temp_c}, over {limit_c}"),
    ("too_warm", "at_limit"): Entry(
        "urgent", "check_cooling", "{load} is at {temp_c}, and its ceiling is {limit_c}"),
    ("too_warm", "estimated"): Entry(
        "urgent", "probe_pallet", "{load} is estimated at {temp_c}, over {limit_c}"),
    ("too_warm", "loaded_warm"): Entry(
        "urgent", "probe_pallet", "{load} was loaded warm: it is at {temp_c}, over {limit_c}"),
    ("too_warm", "logged"): Entry(
        "urgent", "probe_pallet", "{load}'s log shows {out_min} min over {limit_c}"),
    ("too_warm", "recurring"): Entry(
        "urgent", "check_cooling", "{load} keeps going over {limit_c}"),
    ("too_cold", ""): Entry("urgent", "check_heating", "{load} is at {temp_c}, under {limit_c}"),
    ("too_cold", "at_limit"): Entry(
        "urgent", "check_heating", "{load} is at {temp_c}, and its floor is {limit_c}"),
    ("too_cold", "estimated"): Entry(
        "urgent", "probe_pallet", "{load} is estimated at {temp_c}, under {limit_c}"),
    ("too_cold", "logged"): Entry(
        "urgent", "probe_pallet", "{load}'s log shows {out_min} min under {limit_c}"),
    ("too_cold", "recurring"): Entry(
        "urgent", "check_heating", "{load} keeps going under {limit_c}"),
    ("warming", ""): Entry(
        "warning", "check_cooling", "{load} passes {limit_c} in about {left_min} min"),
    ("warming", "now"): Entry("warning", "check_cooling", "{load} passes {limit_c} about now"),
    ("air_too_warm", ""): Entry(
        "urgent", "check_reefer", "The air is at {air_c}: over {limit_c} for {out_min} min"),
    ("air_too_cold", ""): Entry(
        "urgent", "check_reefer", "The air is at {air_c}: under {limit_c} for {out_min} min"),
    ("sensor_suspect", ""): Entry(
        "warning", "check_tag", "{load} is at {temp_c}, which cannot be right"),
    ("sensor_suspect", "left_behind"): Entry(
        "warning", "check_tag", "{load}'s tag reads {temp_c}, and seems to be outside the box"),
    ("sensor_silent", ""): Entry("warning", "check_tag", "No reading from {sensor} on {load}"),
    ("sensor_silent", "air"): Entry(
        "warning", "check_air_tag", "No reading from the air tag {sensor}"),
    ("door_open", ""): Entry("urgent", "shut_door", "The door is open"),
    ("setpoint_outside_band", ""): Entry(
        "urgent", "key_setpoint", "The reefer is set to {shown_c}, not {setpoint_c}"),
    ("setpoint_outside_band", "wrong_scale"): Entry(
        "urgent", "key_setpoint",
        "The reefer is set to {shown_c}, not {setpoint_c}: °F and °C seem to be mixed up"),
    ("reefer_fault", "alarm"): Entry("urgent", "check_reefer", "The reefer shows an alarm"),
    ("reefer_fault", "off"): Entry("urgent", "check_reefer", "The reefer is switched off"),
    ("reefer_fault", "stuck_probe"): Entry(
        "urgent", "call_dispatch", "The reefer's probe has stuck, and it may freeze the load"),
    ("reefer_fault", "no_cooling"): Entry(
        "urgent", "check_reefer", "The reefer is not cooling: its air is at {air_c}"),
    ("reefer_fault", "no_heating"): Entry(
        "urgent", "check_reefer", "The reefer runs too cold: its air is at {air_c}"),
    ("reefer_fault", "overcooling"): Entry(
        "urgent", "check_reefer", "The reefer blows air at {air_c}"),
    ("reefer_fault", "load_warming"): Entry(
        "urgent", "check_reefer", "The reefer seems not to be cooling: the load keeps warming"),
    ("reefer_fault", "load_chilling"): Entry(
        "urgent", "check_reefer", "The reefer seems to be too cold: the load keeps cooling"),
    ("reefer_fault", "unseen"): Entry(
        "urgent", "check_reefer", "The reefer failed, and has not been seen to work since"),
    ("not_precooled", ""): Entry(
        "warning", "precool", "The box is at {air_c}, and not yet down to {setpoint_c}"),
    ("incompatible_loads", ""): Entry(
        "warning", "call_dispatch",
        "{tender} needs {min_c} or more and {hardy} {max_c} or less: "
        "they cannot share a compartment"),
    ("unsuitable_setpoint", ""): Entry(
        "warning", "call_dispatch",
        "The dispatched setpoint, {setpoint_c}, is outside {min_c} to {max_c}, "
        "which {pallet} needs"),
    ("setpoint_withheld", ""): Entry(
        "urgent", "",
        "{setpoint_c} is held back: it would harm {pallet}. "
        "If that is off the truck, press Unloaded"),
    ("core_fault", ""): Entry("urgent", "call_dispatch"),
    ("device_fault", ""): Entry("warning", ""),
    ("route_broken", ""): Entry("warning", "call_dispatch"),
    ("undelivered", ""): Entry("warning", "call_dispatch"),
    ("left_aboard", ""): Entry("warning", "call_dispatch"),
    ("trip_waiting", ""): Entry("warning", ""),
    ("unconfirmed", ""): Entry("notice", ""),
    ("untagged", ""): Entry("notice", ""),
    ("unknown_compartment", ""): Entry("notice", ""),
}
# fmt: on
ACTIONS = {
    "check_reefer": "Check that the reefer is on, its setpoint and the door. Then call dispatch",
    "check_cooling": "Keep the door shut, and check that the reefer is cooling",
    "check_heating": "Keep the door shut, and check the reefer's setpoint",
    "probe_pallet": "Probe the pallet, and tell dispatch",
    "check_tag": "Check that the tag is on its pallet",
    "check_air_tag": "Check that the tag hangs in the box, and its battery",
    "shut_door": "Shut the door",
    "key_setpoint": "Key in the dispatched setpoint",
    "precool": "Shut the door, and let the reefer pull down before loading",
    "deliver_soon": "The setpoint can safely go no lower. Keep the door shut, and deliver soon",
    "call_dispatch": "Call dispatch",
}
TIME_LEFT = {"one": "{load}: {left_min} min left", "out": "{load}: out of band", "more": "{n} more"}
MEASURED = ("temp_c", "air_c", "shown_c")  # shown to a tenth; a limit is shown as it was given


def words(alert: Alert, scale: Scale = "C") -> Words:
    """An alert that an older or a newer release raised keeps the `message` that it came with."""
    entry, what = CATALOGUE.get((alert.kind, alert.cause)), alert.message or alert.kind
    if entry and entry.what:
        fields = {name: _figure(name, value, scale) for name, value in alert.figures.items()}
        try:
            said = entry.what.format_map(fields | alert.names | {"load": alert.load})
        except KeyError:
            pass
        else:
            what = f"{alert.compartment}: {said}" if alert.compartment else said
    return Words(what, ACTIONS.get(alert.action, ""), _time_left(alert.minutes_left))


def completed(alert: Alert) -> Alert:
    """With its severity, its action, and its `message` in °C."""
    if (entry := CATALOGUE.get((alert.kind, alert.cause))) is None:
        return alert
    return replace(alert, severity=entry.severity, action=entry.action, message=words(alert).what)


def _figure(name: str, value: float, scale: Scale) -> str:
    if not name.endswith("_c"):
        return f"{value:.0f}"
    degrees = value * 1.8 + 32 if scale == "F" else value
    return f"{degrees:.1f} °{scale}" if name in MEASURED else f"{round(degrees, 1):g} °{scale}"


def _time_left(minutes_left: dict[str, float]) -> str:
    soonest = sorted(minutes_left.items(), key=lambda item: item[1])
    parts = [
        TIME_LEFT["one" if minutes > 0 else "out"].format(load=load, left_min=f"{minutes:.0f}")
        for load, minutes in soonest[:MOST_NAMED]
    ]
    if len(soonest) > MOST_NAMED:
        parts.append(TIME_LEFT["more"].format(n=len(soonest) - MOST_NAMED))
    return "; ".join(parts)
