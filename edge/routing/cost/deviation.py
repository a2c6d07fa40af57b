"""The paper's λ terms: what the loads' temperatures add to the cost of a route."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edge.core.journey.request import Request
from edge.routing.arrays import Array
from edge.routing.shipments import carried


@dataclass(frozen=True)
class PaperCargo:
    """The loads, alike ones together. Temperatures are relative to each kind's ideal.

    A batch is the kinds that come aboard together. They share a drift: what the shifts since then
    have added to their temperatures.
    """

    error_c: Array  # by kind, as are the next three
    low_c: Array
    high_c: Array
    batch: Array
    batch_size: Array  # in loads
    unloaded: Array  # [node, kind]; negative at a pickup
    collects: Array | None  # [node, batch]; None if every load is aboard already
    shift_c: Array  # by node
    kept: float  # 1 − β
    inside_min_per_c: float
    outside_min_per_c: float
    at_finish: bool  # the finish is a delivery, not the leg home

    def drift_at(self, nodes: Array, drift_c: Array) -> Array:
        """Carry each row of `drift_c`, which is [route, batch], on to its node."""
        onward_c: Array = self.kept * drift_c + self.shift_c[nodes][:, None]
        if self.collects is not None:
            onward_c[self.collects[nodes]] = 0.0
        return onward_c

    def cost_min(self, place: int, drift_c: Array, aboard: Array) -> Array:
        """The λ terms on reaching `place`, with so many of each kind `aboard`."""
        if self.collects is not None:
            # A route that delivers a load before collecting it counts fewer than none.
            drift_c, aboard = drift_c[:, self.batch], np.maximum(aboard, 0.0)
        error_c = drift_c + self.error_c * self.kept**place
        inside_c = np.clip(error_c, self.low_c, self.high_c)
        each = self.inside_min_per_c * np.abs(inside_c)
        each += self.outside_min_per_c * np.abs(error_c - inside_c)
        return np.asarray((each * aboard).sum(axis=1))

    def routes_cost_min(self, heads: Array) -> Array:
        """The λ terms of whole routes. Each column of `heads` is one, without its origin."""
        cost_min = np.zeros(heads.shape[1])
        drift_c = np.zeros((heads.shape[1], len(self.batch_size)))
        aboard = self.unloaded.sum(axis=0)
        for place, nodes in enumerate(heads if self.at_finish else heads[:-1], 1):
            drift_c = self.drift_at(nodes, drift_c)
            cost_min += self.cost_min(place, drift_c, aboard)
            aboard = aboard - self.unloaded[nodes]
        return cost_min


class _Kind(NamedTuple):
    error_c: float
    low_c: float
    high_c: float
    pickup: int  # a node; 0 for a load that is aboard


def build_cargo(request: Request, node_of: dict[str, int]) -> PaperCargo | None:
    """Group the request's loads into kinds. None where no order can cost more than another."""
    trip, size = request.trip, len(node_of) + 1
    loads: Counter[tuple[_Kind, int]] = Counter()
    for load, pickup, drop, temp_c in carried(request):
        errors_c = temp_c - load.ideal_c, load.min_c - load.ideal_c, load.max_c - load.ideal_c
        loads[_Kind(*errors_c, node_of[pickup] if pickup else 0), node_of[drop]] += 1
    kinds = {kind: index for index, kind in enumerate(dict.fromkeys(kind for kind, _ in loads))}
    shift_c = np.zeros(size)
    for stop in trip.stops:
        if stop.id in node_of:
            shift_c[node_of[stop.id]] = request.outlook.shifts_c.get(stop.id, stop.shift_c)
    tuning = trip.tuning
    if not (kinds and tuning.lambda2 and (shift_c.any() or any(it.error_c for it in kinds))):
        return None

    error_c, low_c, high_c, _ = np.array(list(kinds)).T
    pickups = sorted({kind.pickup for kind in kinds})
    batch = np.array([pickups.index(kind.pickup) for kind in kinds])
    unloaded, batch_size = np.zeros((size, len(kinds))), np.zeros(len(pickups))
    for (kind, node), count in loads.items():
        unloaded[node, kinds[kind]] += count
        batch_size[batch[kinds[kind]]] += count
        if kind.pickup:
            unloaded[kind.pickup, kinds[kind]] -= count
    return PaperCargo(
        error_c,
        low_c,
        high_c,
        batch,
        batch_size,
        unloaded,
        collects=np.equal.outer(np.arange(size), pickups) if any(pickups) else None,
        shift_c=shift_c,
        kept=1 - tuning.beta,
        # Where slack is the cheaper of the two, the paper's optimum uses nothing else.
        inside_min_per_c=60 * min(tuning.lambda1, tuning.lambda2),
        outside_min_per_c=60 * tuning.lambda2,
        at_finish=trip.finish != trip.depot,
    )
