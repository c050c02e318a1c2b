"""Users from tables and from shapes."""
