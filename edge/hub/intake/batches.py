"""Checks a truck's batch, and makes its blocks again."""

from edge.store.block import Block, Content, seal
from edge.sync.wire import Batch, contents_of

MOST_STATUS_BYTES = 2**20


def blocks_of(batch: Batch) -> list[tuple[Block, Content]]:
    """Raises ValueError if the batch is not sound."""
    blocks, digest = [], batch.prev
    try:
        for content in contents_of(batch):
            blocks.append((seal(content, digest), content))
            digest = blocks[-1][0].digest
    except OverflowError:
        raise ValueError("a number in it is too large") from None
    if digest != batch.head:
        raise ValueError("its blocks do not add up to its digest")
    if len(batch.status or b"") > MOST_STATUS_BYTES:
        raise ValueError("its status is too large")
    return blocks
