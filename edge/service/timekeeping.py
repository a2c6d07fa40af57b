"""Which source of the time to believe.

The monotonic clock carries a good time for days, so there is no hurry to leave one. A source that
differs from it by seconds only trims it. One that differs by more must earn the change:

- at once, if another source says the same;
- in a few minutes, by keeping to its record, if no other source stands by the clock in force;
- in a quarter of an hour, if only a less trusted source does.

After a reboot the first time heard is believed, unless it is earlier than the last one known:
then one of the two is wrong, and the newcomer must earn the change too.
"""

from msgspec import Struct
from msgspec.structs import replace

from edge.core.events import TimeSet

TRUST = {"hub": 0, "system": 1, "gps": 2}
EARLIEST_UTC_S = 1.7e9  # a receiver whose week number has rolled over is twenty years out
LATEST_UTC_S = 1e10
DRIFT_S = 2.0  # times are whole seconds, and the hub's may be this stale
TRIM_EVERY_S = 600.0  # so that a jittery source does not fill the journal
AGREE_S = 30.0  # over GPS's 18 leap seconds, which a receiver lacks just after a cold start
# A receiver's bad fixes come a few at a time. At one time a minute, these two are met together.
STEADY_TIMES = 5
STEADY_S = 240.0
OVERRULE_S = 900.0  # a cold receiver has the whole almanac in 12.5 minutes
# A long weekend under a roof. A crystal that is 100 ppm out stays within AGREE_S for this long.
REMEMBERED_S = 3 * 86400.0


class Claim(Struct, frozen=True):
    """What one source has said without a jump: that UTC is `t` plus `offset_s`."""

    offset_s: float
    first_t: float
    last_t: float
    times: int = 1

    @property
    def steady(self) -> bool:
        return self.times >= STEADY_TIMES and self.last_t - self.first_t >= STEADY_S

    def supports(self, offset_s: float, t: float) -> bool:
        return abs(offset_s - self.offset_s) <= AGREE_S and t - self.last_t <= REMEMBERED_S


class Timekeeper:
    def __init__(self) -> None:
        self._latest: dict[str, Claim] = {}  # by source
        self._steady: dict[str, Claim] = {}  # the last that was, which a few bad fixes do not undo
        self._set_t = 0.0

    def hear(self, told: TimeSet, offset_s: float | None, source: str | None) -> TimeSet | None:
        """Return what to journal, if anything.

        The clock in force is `offset_s`, from `source`. With no source, it is from an earlier
        boot, and so only the least that the offset can be.
        """
        if not EARLIEST_UTC_S < told.utc_s < LATEST_UTC_S:
            return None
        if offset_s is not None and source is not None and not self._latest:
            # The agent has restarted, and the clock that it had then keeps its standing.
            self._steady[source] = Claim(offset_s, told.t, told.t)
        claim = self._note(told)
        if offset_s is not None:
            ahead_s = told.utc_s - told.t - offset_s
            if source is None:
                believed = ahead_s >= -AGREE_S or self._has_earned(told, claim, offset_s)
            elif abs(ahead_s) <= AGREE_S:
                believed = self._trims(told, offset_s, source)
            else:
                believed = self._has_earned(told, claim, offset_s)
            if not believed:
                return None
        self._set_t = told.t
        return TimeSet(told.t, float(int(told.utc_s)), told.source)

    def _note(self, told: TimeSet) -> Claim:
        offset_s, claim = told.utc_s - told.t, self._latest.get(told.source)
        if claim and claim.supports(offset_s, told.t):
            claim = replace(claim, last_t=told.t, times=claim.times + 1)
        else:
            claim = Claim(offset_s, told.t, told.t)
        self._latest[told.source] = claim
        if claim.steady:
            self._steady[told.source] = claim
        return claim

    def _trims(self, told: TimeSet, offset_s: float, source: str) -> bool:
        if TRUST[told.source] > TRUST.get(source, 0):
            return True
        if told.source != source and source in _supporters(self._steady, offset_s, told.t):
            return False
        drifted = abs(told.utc_s - told.t - offset_s) > DRIFT_S
        return drifted and told.t - self._set_t >= TRIM_EVERY_S

    def _has_earned(self, told: TimeSet, claim: Claim, offset_s: float) -> bool:
        agreeing = _supporters(self._latest, claim.offset_s, told.t)
        against = _supporters(self._steady, offset_s, told.t) - agreeing
        if len(agreeing) > 1:
            return True
        if not against:
            return claim.steady and not self._is_outranked(told, offset_s)
        outranks = len(against) == 1 and TRUST[told.source] > TRUST.get(min(against), 0)
        return outranks and claim.steady and claim.last_t - claim.first_t >= OVERRULE_S

    def _is_outranked(self, told: TimeSet, offset_s: float) -> bool:
        """Whether a more trusted source stands by the clock, and has not had time to be steady."""
        return any(
            TRUST[source] > TRUST[told.source] and told.t - self._latest[source].last_t < STEADY_S
            for source in _supporters(self._latest, offset_s, told.t)
        )


def _supporters(claims: dict[str, Claim], offset_s: float, t: float) -> set[str]:
    return {source for source, claim in claims.items() if claim.supports(offset_s, t)}
