"""The travelling salesman's problem on a bare cost matrix, for when only the legs matter."""
