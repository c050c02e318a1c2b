"""The built-in vehicle, as a MAVLink peer."""
