"""The `freshness` model, which a truck uses by default. `steering.steer` runs it."""
