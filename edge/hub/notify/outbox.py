"""Messages that wait to be sent. Each is tried until it is taken, by one worker at a time."""

import logging
import time
from collections.abc import Callable
from typing import Any

from sqlalchemy import Connection, bindparam, func, insert, select, update

from edge.hub.db.database import Database
from edge.hub.db.tables import messages
from edge.hub.notify import services
from edge.hub.notify.texts import Message, one_line

CLAIM_S = 1.5 * services.TIMEOUT_S  # after which a worker is taken to have died with its message
FIRST_WAIT_S, LONGEST_WAIT_S = 1.0, 60.0
NOW_S: Any = bindparam("now_s")

log = logging.getLogger(__name__)

c = messages.c
# Only the oldest for each contact and truck, so that "cleared" never overtakes its alert.
_OLDEST = select(func.min(c.id)).where(c.sent_s.is_(None)).group_by(c.contact, c.truck)
_DUE = c.id.in_(_OLDEST), c.due_s <= NOW_S


def post(connection: Connection, contact: str, truck: str, message: Message, now_s: float) -> None:
    row = {"contact": contact, "truck": truck, "written_s": now_s, "due_s": now_s}
    connection.execute(insert(messages), row | message._asdict())


def due_by_contact(connection: Connection, now_s: float) -> dict[str, int]:
    counted = select(c.contact, func.count()).where(*_DUE).group_by(c.contact)
    return {row[0]: row[1] for row in connection.execute(counted, {"now_s": now_s})}


def send_next(db: Database, contact: str, url: str, clock: Callable[[], float] = time.time) -> bool:
    """Send a contact's next message, if one is due; return whether one went."""
    if (message := _claim(db, contact, clock())) is None:
        return False
    try:
        services.send(url, message.tone, message.title, message.body)
    except services.NotSent as error:
        wait_s = min(FIRST_WAIT_S * 2 ** min(message.tries - 1, 10), LONGEST_WAIT_S)
        result = {"due_s": clock() + wait_s, "problem": one_line(str(error))}
        if message.tries == 1:
            log.warning("a message for %s will be tried again: %s", contact, result["problem"])
    else:
        result = {"sent_s": clock(), "problem": ""}
    with db.transaction() as connection:
        connection.execute(update(messages).filter_by(id=message.id).values(result))
    return "sent_s" in result


def _claim(db: Database, contact: str, now_s: float) -> Any:
    """Claim a message that is due, by putting it off for as long as sending can last."""
    # The least tried goes first, so one that is always refused holds up no other truck's.
    picked = select(c.id).where(*_DUE, c.contact == contact).order_by(c.tries, c.id).limit(1)
    with db.transaction() as connection:
        number = connection.scalar(picked.with_for_update(skip_locked=True), {"now_s": now_s})
        still_due = update(messages).where(c.id == number, c.due_s <= now_s, c.sent_s.is_(None))
        claimed = still_due.values(due_s=now_s + CLAIM_S, tries=c.tries + 1)
        return connection.execute(claimed.returning(messages)).first()
