"""The hop that steers a truck: one MILP for the next stop and each compartment's setpoint.

    minimise   Σⱼ (hoursⱼ + cost to goⱼ) xⱼ + Σₖ (λ₁ₖ Dₖ + λ₂ₖ Sₖ)
    where      pₖ = Σⱼ (forecastⱼₖ xⱼ + gainⱼₖ uⱼ)      uⱼ: the change of k's setpoint on leg j
               |tₖ − pₖ| ≤ Sₖ,   θₖmin ≤ tₖ ≤ θₖmax,   Dₖ ≥ |tₖ − θₖ|
               lowest xⱼ ≤ uⱼ ≤ highest xⱼ,   Σⱼ xⱼ = 1

It is the paper's (22–28), with the estimated τ inside the forecast, and a setpoint in place of β.
"""

from dataclasses import dataclass

import numpy as np

from edge.routing.arrays import Array
from edge.routing.milp import Milp


@dataclass(frozen=True)
class PricedHop:
    """Candidates j, loads k and compartments c. Costs are in minutes of the truck."""

    route_min: Array  # [j]: the leg and the cost to go, with the setpoints left as they are
    predicted_c: Array  # [j, k], likewise
    gain: Array  # [j, k]: °C of the load, for each of its setpoint
    compartment: Array  # [k]
    ideal_c: Array
    min_c: Array
    max_c: Array
    deviation_min_per_c: Array  # [k]
    slack_min_per_c: float
    lowest_c: Array  # [c]: how far the setpoint may change
    highest_c: Array
    move_min_per_c: Array  # [c]: what a change must be worth


def solve(hop: PricedHop) -> tuple[int, Array]:
    """The candidate that HiGHS picks, and the change of each compartment's setpoint."""
    stops, loads = hop.predicted_c.shape
    milp = Milp()
    # The look-ahead has costed each leg as the setpoints stand, so only what a change gains counts.
    rest_min = hop.route_min - _standing_min(hop)
    x = milp.variables(rest_min - rest_min.min(), 0.0, 1.0, whole=True)
    milp.row(x, 1.0, 1.0, 1.0)
    moves = np.broadcast_to(hop.move_min_per_c, (stops, len(hop.move_min_per_c)))
    up, down = milp.variables(moves), milp.variables(moves)
    for j, c in np.ndindex(moves.shape):
        # Where the setpoint now lies outside its range, these rows make it move.
        for limit_c, bounds in ((hop.lowest_c, (0.0, np.inf)), (hop.highest_c, (-np.inf, 0.0))):
            milp.row([up[j, c], down[j, c], x[j]], np.array([1.0, -1.0, -limit_c[c]]), *bounds)
    t = milp.variables(np.zeros(loads), hop.min_c, hop.max_c)
    deviation = milp.variables(hop.deviation_min_per_c)
    slack = milp.variables(np.full(loads, hop.slack_min_per_c))
    for k, c in enumerate(hop.compartment):
        columns = np.concatenate([x, up[:, c], down[:, c], [t[k], slack[k]]])
        over = np.concatenate([hop.predicted_c[:, k], hop.gain[:, k], -hop.gain[:, k], [-1.0]])
        for sign in (1.0, -1.0):
            milp.row(columns, np.append(sign * over, 1.0), 0.0)
            milp.row([deviation[k], t[k]], [1.0, -sign], -sign * hop.ideal_c[k])
    values, _ = milp.solve()
    return int(values[x].argmax()), (values[up] - values[down]).sum(axis=0)


def _standing_min(hop: PricedHop) -> Array:
    """Each leg's D and S with no change of setpoint."""
    inside_c = np.clip(hop.predicted_c, hop.min_c, hop.max_c)
    inside_per_c = np.minimum(hop.deviation_min_per_c, hop.slack_min_per_c)
    each_min = inside_per_c * np.abs(inside_c - hop.ideal_c)
    each_min += hop.slack_min_per_c * np.abs(hop.predicted_c - inside_c)
    return np.asarray(each_min.sum(axis=1))
