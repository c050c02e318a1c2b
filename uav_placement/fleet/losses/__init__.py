"""The account of lost coverage: why a flight serves fewer than everybody."""
