"""What the loads add to a route's cost: the paper's λ terms, or their spoilage in money."""
