"""The air's verdict and a probe's beside the pallets' own, the air's lapses, and the air tags."""

from alembic import op
from sqlalchemy import Column, Double, Index, Integer, Text

from edge.hub.db.tables import key, optional, required

revision, down_revision = "0008", "0007"


# fmt: off
def upgrade() -> None:
    for table, columns in {
        "trips": optional(Text, "air_verdict", "probe_verdict", "overall_verdict", "judged_by"),
        "deliveries": (
            required("air_verdict", Text, "unknown"), Column("probe_verdict", Text),
            required("overall_verdict", Text, "unknown"), required("judged_by", Text, "pallets"),
        ),
        "pallets": (required("air_verdict", Text, "unknown"), Column("probe_c", Double)),
        "tag_spells": optional(Text, "compartment"),
    }.items():
        for column in columns:
            op.add_column(table, column)
    op.create_table(
        "air_lapses", key("truck"), key("trip_key"), key("lapse", Integer),
        required("compartment"), required("kind"), required("minutes", Double),
        Column("sensor", Text), *optional(Double, "from_s", "worst_c", "limit_c"),
        Index("air_lapses_by_time", "from_s"),
    )
    # Each row says what it did until the indexer has judged its trip again.
    op.execute("UPDATE deliveries SET overall_verdict = verdict")
    op.execute("UPDATE trips SET overall_verdict = verdict, judged_by = 'pallets', stale = 1")
    op.create_index("deliveries_by_overall_verdict", "deliveries", ["overall_verdict", "at_s"])
    op.create_index("deliveries_by_air_verdict", "deliveries", ["air_verdict", "at_s"])
# fmt: on
