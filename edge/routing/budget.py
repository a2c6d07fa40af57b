"""The time that a solve may take. Nothing else in routing works out how long is left."""

import math
from collections.abc import Callable
from dataclasses import dataclass

Clock = Callable[[], float]  # in seconds


@dataclass(frozen=True)
class Budget:
    """A deadline on a clock. Time that one share leaves unused is still there for the next."""

    clock: Clock
    ends_s: float

    @classmethod
    def starting_now(cls, limit_s: float, clock: Clock) -> "Budget":
        """End just short of `limit_s`, leaving time to finish a step and write up the plan."""
        # Both take longer on a larger trip, which is likely to be given a longer limit.
        margin_s = min(0.02 + 0.04 * limit_s, 0.25 * limit_s, 0.3)
        return cls(clock, clock() + limit_s - margin_s)

    def left_s(self) -> float:
        return self.ends_s - self.clock()

    def is_spent(self) -> bool:
        return self.left_s() <= 0

    def share(self, fraction: float, leave_at_most_s: float = math.inf) -> "Budget":
        """Hand out a fraction of the time now left; more, if the rest is over `leave_at_most_s`."""
        if math.isinf(self.ends_s):
            return self
        rest_s = (1 - fraction) * max(self.left_s(), 0.0)
        return Budget(self.clock, self.ends_s - min(rest_s, leave_at_most_s))


UNLIMITED = Budget(lambda: 0.0, math.inf)
