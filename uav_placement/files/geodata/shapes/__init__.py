"""Points, lines and polygons from vector files."""
