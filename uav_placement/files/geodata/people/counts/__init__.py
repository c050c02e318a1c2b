"""How many people a row stands for."""
