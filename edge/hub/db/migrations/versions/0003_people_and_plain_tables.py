"""People, the board, and the journal as plain tables, which the indexer then fills."""

from alembic import op
from sqlalchemy import BigInteger, Column, Double, Index, Integer, LargeBinary, Text

from edge.hub.db.tables import key, optional, partial_index, required

revision, down_revision = "0003", "0002"


# fmt: off
def upgrade() -> None:
    for column in (required("followed", BigInteger, "0"), Column("bookmark", LargeBinary)):
        op.add_column("trucks", column)
    for column in (
        required("stale", Integer, "0"), required("boot_place", BigInteger, "0"),
        required("agent_release", Integer, "2"), *optional(Text, "record", "verdict", "document"),
        *optional(BigInteger, "place", "last_place"),
        *optional(Double, "taken_s", "started_s", "ended_s"),
    ):
        op.add_column("trips", column)
    op.create_index("trips_by_place", "trips", ["truck", "place"])
    op.execute("CREATE INDEX stale_trips ON trips (truck) WHERE stale > 0")
    op.create_table(
        "board", key("truck"),
        Column("data_s", Double),
        required("loaded", Integer), required("trouble", Integer),
        *optional(Double, "minutes_left", "lat", "lon"),
        required("alert_keys"),
    )
    op.create_table("users", key("name"), required("role"), required("password_hash"))
    op.create_table(
        "sessions", key("token_hash"), required("name"), required("expires_s", Double),
        Column("operator_hash", Text),
    )
    op.create_table(
        "sign_in_tries", key("who"), required("tries", Integer), required("since_s", Double)
    )
    op.create_table(
        "changes", Column("id", Integer, primary_key=True), required("at_s", Double),
        required("author"), required("what"),
    )
    op.create_table("settings", key("name"), required("value"))
    op.create_table(
        "tags", key("name"), Column("address", Text, unique=True, nullable=False),
        required("offset_c", Double), required("calibrated"),
    )
    op.create_table(
        "visits", key("truck"), key("trip_key"), key("number", Integer), required("stop"),
        required("customer"), required("outcome"), required("evidence"),
        *optional(Double, "arrived_s", "left_s", "door_min"),
        Index("visits_by_time", "left_s"), Index("visits_by_customer", "customer", "left_s"),
    )
    op.create_table(
        "pallets", key("truck"), key("trip_key"), key("number", Integer), required("pallet"),
        *optional(Text, "stop", "customer", "sensor", "compartment"),
        required("state"), required("verdict"),
        *optional(Double, "loaded_s", "closed_s", "min_c", "max_c", "value"),
        *optional(Double, "above_min", "below_min", "unmeasured_min"),
        Index("pallets_by_id", "pallet"), Index("pallets_by_sensor", "sensor", "closed_s"),
        Index("pallets_by_time", "closed_s"),
    )
    op.create_table(
        "lines", key("truck"), key("trip_key"), key("number", Integer), key("line", Integer),
        required("product"), required("lot"), Column("cases", Integer),
        Index("lines_by_lot", "lot"),
    )
    op.create_table(
        "deliveries", key("truck"), key("trip_key"), key("stop"), required("trip_id"),
        required("record"), required("place", BigInteger), required("customer"),
        required("customer_key"),
        required("outcome"), required("verdict"), required("pallets", Integer),
        required("at_s", Double),
        *optional(Double, "above_min", "below_min", "unmeasured_min"),
        Index("deliveries_by_time", "at_s"), Index("deliveries_by_truck", "truck", "at_s"),
        Index("deliveries_by_customer", "customer_key", "at_s"),
        Index("deliveries_by_verdict", "verdict", "at_s"),
    )
    op.create_table(
        "alerts", key("truck"), key("place", BigInteger), key("key"),
        required("kind"), required("severity"), *optional(Text, "trip_key", "load", "compartment"),
        required("document"),
        required("in_force", Integer), required("raised_t", Double),
        *optional(Double, "raised_s", "cleared_s", "acknowledged_s"),
        Index("alerts_by_time", "raised_s"), Index("alerts_by_trip", "truck", "trip_key"),
        partial_index("alerts_in_force", "in_force = 1", "truck", "key"),
    )
    op.create_table(
        "hearings", key("sensor"), key("truck"), *optional(Double, "heard_s", "lat", "lon"),
        *optional(BigInteger, "battery_pct", "battery_mv"),
    )
# fmt: on
