"""Backups, retention and holds."""
