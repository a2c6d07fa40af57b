"""The [tive] table of a truck's config."""

from typing import Annotated

from msgspec import Meta, Struct

from edge.core.units import Unit
from edge.sync.settings import check_url

Word = Annotated[str, Meta(min_length=1, max_length=200)]


class TiveConfig(Struct, frozen=True, forbid_unknown_fields=True):
    """The client secret is kept out of the config: it is given to the poller separately."""

    client_id: Word
    account_id: Annotated[int, Meta(ge=0)]
    url: Word = "https://api.tive.com/public/v3"
    poll_s: Annotated[float, Meta(ge=1, le=86400)] = 300.0
    # The account's trucks share 100 a minute.
    requests_per_min: Annotated[float, Meta(ge=0.1, le=6000)] = 20.0
    unit: Unit | None = None  # of temperatures that Tive gives as bare numbers

    def __post_init__(self) -> None:
        check_url(self.url)
