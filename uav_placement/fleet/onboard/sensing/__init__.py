"""What a bridge makes of its telemetry: battery, wind, silences and position."""
