"""The fleet as it stands: its trucks, tags, settings and board."""
