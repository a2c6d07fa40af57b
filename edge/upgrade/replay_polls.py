"""Says who changed the setpoint in an older replay's store.

The agent journals the author of each change, but a replay did not. Today's controller may aim a
little differently, so the author goes by the targets that were journalled at the time.
"""

from collections.abc import Iterator

from msgspec.structs import replace

from edge.core import compartment as compartment_state
from edge.core import events as e
from edge.core.control import owner
from edge.core.control.controller import Control
from edge.core.state import State

Targets = dict[str, float | None]  # by compartment


class ReplayPolls:
    def __init__(self) -> None:
        self._answers: list[tuple[float, Targets]] = []  # to the last few ticks, with their times
        self._controls: dict[str, Control] = {}  # by compartment, at the last tick

    def changes_before(self, state: State, event: e.Event) -> Iterator[e.Setpoint]:
        """Follow an input. Before a poll that shows a change, yield that with its author."""
        match event:
            case e.Tick():  # a `Decision` follows only if the answer has changed
                targets = self._answers[-1][1] if self._answers else {}
                recent = (each for each in self._answers if event.t - each[0] <= owner.ASKED_FOR_S)
                self._answers = [*recent, (event.t, targets)]
                self._controls = {name: each.control for name, each in state.compartments.items()}
            case e.Decision():
                self._answers[-1:] = [(event.t, _targets(state, event))]
            case e.Reefer():
                yield from self._change(state, event)

    def still_to_show(self, state: State) -> Iterator[e.Setpoint]:
        """The last answer's targets that no poll has shown yet, as changes that may yet land."""
        for t, targets in self._answers[-1:]:
            for name, to_c in targets.items():
                shown_c = state.compartments[name].owner.shown_c
                if to_c is not None and to_c != shown_c:
                    yield e.Setpoint(t, shown_c, to_c, "driver", "intent", compartment=name)

    def _change(self, state: State, poll: e.Reefer) -> Iterator[e.Setpoint]:
        name = state.compartment(poll.compartment)
        if (compartment := state.compartments.get(name)) is None:
            return
        if (last := compartment.climate.reefer) and poll.t < last.t:
            return
        asked = [(t, c) for t, each in self._answers if (c := each.get(name)) is not None]
        # A new band asks for its setpoint at once, before any tick has been answered with it.
        control, at_tick = compartment.control, self._controls.get(name, Control())
        if control.band and (control.trip_key, control.band) != (at_tick.trip_key, at_tick.band):
            asked.append((poll.t, control.band.setpoint_c))
        known = replace(compartment_state.expecting(compartment, poll.t), asked=tuple(asked))
        if change := owner.change(known, poll, state.settings.resolution_c):
            yield change


def _targets(state: State, decision: e.Decision) -> Targets:
    return {
        name: decision.setpoints_c.get(called, decision.setpoint_c)
        for name, (called, _) in state.dispatched().items()
    }
