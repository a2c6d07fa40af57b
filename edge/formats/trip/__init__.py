"""What a truck is sent: a trip, its products, a withdrawal, a choice. Imports no other room."""
