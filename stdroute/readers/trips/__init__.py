"""Tables of trips between nodes or zones."""
