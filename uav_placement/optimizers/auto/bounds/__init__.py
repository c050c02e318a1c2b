"""Proofs of how much any plan can cover, wherever its UAVs fly."""
