"""Trips on their way to trucks, and changes to them."""
