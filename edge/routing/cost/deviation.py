"""The paper's λ terms: what the loads' temperatures add to the cost of a route."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edge.core.journey.request import Request
from edge.routing.arrays import Array
from edge.routing.shipments import shipments_of


def penalty(
    error_c: Array, low_c: Array, high_c: Array, lambda1: Array | float, lambda2: float
) -> Array:
    """The least λ₁ × deviation + λ₂ × slack for each error from the ideal, in the λs' own unit.

    `low_c` and `high_c` bound the band, also from the ideal. Whatever lies outside it is slack.
    """
    inside_c = np.clip(error_c, low_c, high_c)
    # Where slack is the cheaper of the two, the paper's optimum uses nothing else.
    inside = np.minimum(lambda1, lambda2) * np.abs(inside_c)
    return np.asarray(inside + lambda2 * np.abs(error_c - inside_c))


@dataclass(frozen=True)
class DeviationCost:
    """The loads, grouped into kinds that are alike. Temperatures are relative to the ideal.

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
    deviation_min_per_c: float
    slack_min_per_c: float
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
        each = penalty(
            error_c, self.low_c, self.high_c, self.deviation_min_per_c, self.slack_min_per_c
        )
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


def deviation_cost(request: Request, node_of: dict[str, int]) -> DeviationCost | None:
    """Group the request's loads into kinds. None where no order can cost more than another."""
    trip, size = request.trip, len(node_of) + 1
    loads: Counter[tuple[_Kind, int]] = Counter()
    for load, pickup, drop, temp_c in shipments_of(request):
        kind = _Kind(
            error_c=temp_c - load.ideal_c,
            low_c=load.min_c - load.ideal_c,
            high_c=load.max_c - load.ideal_c,
            pickup=node_of[pickup] if pickup else 0,
        )
        loads[kind, node_of[drop]] += 1
    kinds = {kind: index for index, kind in enumerate(dict.fromkeys(kind for kind, _ in loads))}
    shift_c = np.zeros(size)
    for stop in trip.stops:
        if stop.id in node_of:
            shift_c[node_of[stop.id]] = request.outlook.shifts_c.get(stop.id, stop.shift_c)
    tuning = trip.tuning
    if not (kinds and tuning.lambda2 and (shift_c.any() or any(kind.error_c for kind in kinds))):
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
    return DeviationCost(
        error_c=error_c,
        low_c=low_c,
        high_c=high_c,
        batch=batch,
        batch_size=batch_size,
        unloaded=unloaded,
        collects=np.equal.outer(np.arange(size), pickups) if any(pickups) else None,
        shift_c=shift_c,
        kept=1 - tuning.beta,
        deviation_min_per_c=60 * tuning.lambda1,
        slack_min_per_c=60 * tuning.lambda2,
        at_finish=trip.finish != trip.depot,
    )
