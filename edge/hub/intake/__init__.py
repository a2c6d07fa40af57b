"""Takes in what trucks and feeds send."""
