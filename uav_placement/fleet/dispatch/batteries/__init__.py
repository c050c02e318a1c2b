"""What the batteries allow: when to leave, when to relieve, and how far to go."""
