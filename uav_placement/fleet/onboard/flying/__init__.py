"""What a bridge does with its vehicle: routes, ways home and handing over."""
