"""What the questions need of each trip; dropped logs; holds, and what retention has deleted."""

from alembic import op
from sqlalchemy import BigInteger, Column, Double, Index, Integer, LargeBinary, Text

from edge.hub.db.tables import key, optional, required

revision, down_revision = "0006", "0005"


# fmt: off
def upgrade() -> None:
    added = {
        "visits": [
            required("address", Text, ""), *optional(Double, "warming_c", "recovery_min"),
            Column("recovered", Integer),
        ],
        "pallets": [
            required("address", Text, ""), Column("refusal", Text),
            *optional(Double, "life_days", "before_days", "used_days", "left_days"),
            Column("required_days", Double),
        ],
        "lines": [required("lot_key", Text, "")],
        "deliveries": [required("address", Text, "")],
    }
    for table, columns in added.items():
        for column in columns:
            op.add_column(table, column)
    op.execute("UPDATE lines SET lot_key = ltrim(replace(lower(lot), ' ', ''), '0')")
    op.drop_index("lines_by_lot")
    op.create_index("lines_by_lot_key", "lines", ["lot_key"])
    op.drop_index("pallets_by_id")
    op.create_index("pallets_by_id", "pallets", ["pallet", "truck", "trip_key", "stop", "state"])
    op.drop_index("deliveries_by_time")
    op.create_index(
        "deliveries_in_order", "deliveries", ["at_s", "truck", "trip_key", "stop", "customer_key"]
    )
    op.create_table(
        "tag_spells", key("truck"), key("trip_key"), key("number", Integer),
        key("spell", Integer), required("sensor"), required("tag_key"),
        *optional(Double, "from_s", "to_s", "offset_c"), Column("calibrated", Text),
        Index("spells_by_tag", "tag_key", "from_s"), Index("spells_by_time", "from_s"),
    )
    op.create_table(
        "lapses", key("truck"), key("trip_key"), key("number", Integer),
        key("lapse", Integer), required("kind"), required("minutes", Double),
        *optional(Double, "from_s", "worst_c", "limit_c"), Index("lapses_by_time", "from_s"),
    )
    op.create_table(
        "departures", key("truck"), key("trip_key"), key("compartment"),
        *optional(Double, "left_s", "dispatched_c", "precool_c", "pull_down_c_per_h"),
        Column("precooled", Integer), required("findings"), Index("departures_by_time", "left_s"),
    )
    op.create_table(
        "actions", key("truck"), key("trip_key"), key("number", Integer), required("kind"),
        required("author"), required("subject"), Column("dispatch", Text),
        *optional(Double, "at_s", "to_c", "pallets_saved", "value_saved"),
        Index("actions_by_time", "at_s"),
    )
    op.create_table(
        "tag_logs", key("id"), required("file"), required("tag"), required("tag_key"),
        required("first_s", Double), required("last_s", Double), required("count", Integer),
        required("author"), required("dropped_s", Double), required("readings", LargeBinary),
        required("waiting", Integer, "1"), Index("logs_by_tag", "tag_key", "last_s"),
        Index("logs_by_drop", "waiting", "dropped_s"),
    )
    op.create_table(
        "alert_notes", key("truck"), key("key"), key("at_s", Double), required("author"),
        required("note"),
    )
    op.create_table(
        "holds", key("truck"), key("trip_key"), key("stop"), required("why"),
        required("author"), required("since_s", Double),
    )
    op.create_table("expired_trips", key("truck"), key("trip_key"))
    op.create_table(
        "expired_blocks", key("truck"), key("place", BigInteger),
        required("digest", LargeBinary),
    )
    op.execute("UPDATE trips SET stale = 1")  # the indexer fills in the rest
# fmt: on
