"""Zones and spots that are marked in flight: the service, and how every node comes to hold them."""
