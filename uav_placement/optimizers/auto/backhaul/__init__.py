"""Plans that keep the fleet connected, over flat ground."""
