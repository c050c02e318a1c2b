"""Areas and no-fly zones."""
