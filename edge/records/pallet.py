"""One pallet in a record: its custody, and how it was listed over time, in elapsed seconds."""

from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from edge.core.events import Custody
from edge.core.journey import custody
from edge.core.journey.custody import Lines, Milestone, Standing
from edge.core.trip import Load


class Stage(NamedTuple):
    """The pallet's tag, band, contents and stop, from `from_s` until the next stage."""

    from_s: float
    load: Load


class PalletCustody(Struct, frozen=True):
    """A pallet's lines move together, so the first has the milestones of all."""

    load: Load  # as it last stood
    stages: tuple[Stage, ...] = ()
    lines: Lines = custody.WAITING

    @property
    def loading(self) -> Milestone | None:
        return self.lines[0].loading

    @property
    def refusals(self) -> tuple[Milestone, ...]:
        return self.lines[0].refusals

    @property
    def closing(self) -> Milestone | None:
        return self.lines[0].closing

    @property
    def last(self) -> Milestone | None:
        return self.lines[0].last

    @property
    def state(self) -> Standing:
        return self.last.state if self.last else "not_loaded"

    @property
    def stop(self) -> str | None:
        """The last stop that it was meant for, even if that was then cancelled."""
        loads = [self.load, *(stage.load for stage in reversed(self.stages))]
        return next((load.stop for load in loads if load.stop), None)

    def without_refusal(self, stop: str, at_s: float) -> "PalletCustody":
        return replace(self, lines=custody.without_refusal(self.lines, stop, at_s))

    def until(self, closing: Milestone) -> "PalletCustody":
        """The pallet as it stood at a milestone."""
        lines = tuple(custody.until(line, closing) for line in self.lines)
        return _with_stages_until(replace(self, lines=lines), closing.at_s)


def apply(pallet: PalletCustody, fact: Custody, at_s: float, place: int) -> PalletCustody:
    """Move the pallet's custody by one fact, and keep its stages in step."""
    after = replace(pallet, lines=custody.apply(pallet.lines, fact, at_s, place))
    if after.loading is None:
        return PalletCustody(fact.load)
    if pallet.last is None:
        return replace(after, load=fact.load, stages=(Stage(at_s, fact.load),))
    if after.closing:
        return _with_stages_until(after, after.closing.at_s)
    if fact.change == "refused":
        return after
    if fact.change == "reopened":
        # The correction may be dated back, but what it says of the load is new.
        at_s = max(at_s, pallet.last.at_s, pallet.stages[-1].from_s)
    return _restated(after, fact.load, max(at_s, after.loading.at_s))


def _with_stages_until(pallet: PalletCustody, at_s: float) -> PalletCustody:
    first, *later = pallet.stages
    stages = (first, *(stage for stage in later if stage.from_s <= at_s))
    return replace(pallet, load=stages[-1].load, stages=stages)


def _restated(pallet: PalletCustody, load: Load, at_s: float) -> PalletCustody:
    if load == pallet.load:
        return pallet
    stages = tuple(stage for stage in pallet.stages if stage.from_s < at_s)
    if not stages or stages[-1].load != load:  # or else it takes back the stage that it replaces
        stages += (Stage(at_s, load),)
    return replace(pallet, load=load, stages=stages)
