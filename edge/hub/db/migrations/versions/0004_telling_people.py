"""Contacts, rules, incidents, and the outbox of messages."""

from alembic import op
from sqlalchemy import Column, Double, Index, Integer, Text

from edge.hub.db.tables import key, optional, required

revision, down_revision = "0004", "0003"


# fmt: off
def upgrade() -> None:
    op.create_table("contacts", key("name"), required("url"))
    op.create_table(
        "alert_rules", Column("id", Integer, primary_key=True), required("severity"),
        required("trucks"), required("wait_min", Integer),
        required("contacts"),
    )
    op.create_table(
        "incidents", Column("id", Integer, primary_key=True), required("truck"),
        required("key"), required("kind"), required("severity"), required("document"),
        required("place"), required("stage"), required("heard_s", Double),
        *optional(Double, "raised_s", "cleared_s", "acknowledged_s"),
        Column("acknowledged_by", Text),
        Index("incidents_by_key", "truck", "key"), Index("incidents_by_stage", "stage", "truck"),
    )
    op.create_table(
        "calls", key("incident", Integer), key("contact"), required("truck"),
        required("due_s", Double), required("told", Integer, "0"),
        required("passed_on", Integer),
        Index("calls_by_time", "told", "due_s"),
    )
    op.create_table(
        "messages", Column("id", Integer, primary_key=True), required("contact"),
        required("truck"), required("tone"), required("title"), required("body"),
        required("written_s", Double), required("due_s", Double), required("tries", Integer, "0"),
        required("problem", Text, ""), Column("sent_s", Double),
        Index("messages_by_time", "sent_s"),
    )
# fmt: on
