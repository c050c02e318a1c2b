"""What the nodes of one process do once for all, since a large fleet cannot afford it once for each."""
