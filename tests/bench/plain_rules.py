"""The two plain rules that the agent's watch of the air has to beat."""

RISING, OUT = "3 °C over and rising, after 40 min", "out of band for 60 min"
OVER_C, RISING_MIN, RISE_OVER_MIN, OUT_MIN = 3.0, 40, 10, 60


class PlainRules:
    """One compartment's. Warmth is by the coldest sensor, and cold by any."""

    def __init__(self):
        self._since_min, self._coldest_c, self._sounding = {}, [], set()

    def see(self, minute, temps_c, setpoint_c, band_c):
        """The rules that start to sound at this reading."""
        coldest_c = min(temps_c)
        self._coldest_c = [it for it in self._coldest_c if minute - it[0] <= RISE_OVER_MIN]
        is_rising = bool(self._coldest_c) and coldest_c > self._coldest_c[0][1]
        self._coldest_c.append((minute, coldest_c))
        started = []
        for rule, is_out, wait_min, agrees in (
            (RISING, coldest_c >= setpoint_c + OVER_C, RISING_MIN, is_rising),
            (OUT, not band_c[0] <= coldest_c <= band_c[1], OUT_MIN, True),
        ):
            if not is_out:
                self._since_min.pop(rule, None)
                self._sounding.discard(rule)
            elif minute - self._since_min.setdefault(rule, minute) >= wait_min and agrees:
                started += {rule} - self._sounding
                self._sounding.add(rule)
        return started
