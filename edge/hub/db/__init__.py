"""The hub's tables, their migrations, and the one way to read and write them."""
