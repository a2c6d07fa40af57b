"""What a truck is sent: a trip, its products, a withdrawal or a choice. It reads no table."""
