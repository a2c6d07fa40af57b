"""How much, and how often, anyone may send to the hub."""

import math
import time

from fastapi import HTTPException, Request

MOST_CALLERS = 200_000


class RateLimit:
    """A bucket of tokens for each caller, in this process."""

    def __init__(self, per_s: float) -> None:
        self._per_s, self._burst = per_s, max(1.0, 10 * per_s)
        self._buckets: dict[str, tuple[float, float]] = {}

    def spend(self, caller: str) -> None:
        now_s = time.monotonic()
        if len(self._buckets) > MOST_CALLERS:
            self._buckets.clear()
        tokens, then_s = self._buckets.get(caller, (self._burst, now_s))
        tokens = min(self._burst, tokens + (now_s - then_s) * self._per_s)
        if tokens < 1:
            wait_s = math.ceil((1 - tokens) / self._per_s)
            raise HTTPException(429, "too many requests", {"Retry-After": str(wait_s)})
        self._buckets[caller] = tokens - 1, now_s


async def read_body(request: Request, most_bytes: int) -> bytes:
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > most_bytes:
            raise HTTPException(413, f"the body is over the limit of {most_bytes} bytes")
    return bytes(body)
