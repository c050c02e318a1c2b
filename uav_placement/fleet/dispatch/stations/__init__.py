"""Where the stations are, as the users move and vehicles come and go."""
