"""What an autopilot stores for a flight: its lost-link route and its geofence."""
