"""Gets each vehicle to its goal, clear of the others and without breaking the backhaul."""
