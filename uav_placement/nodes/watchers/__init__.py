"""Nodes that report on the flight, and steer nothing."""
