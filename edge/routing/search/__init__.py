"""The search for the best route under every constraint. `solve.best_route` runs it."""
