"""People who are spread over the ground: population rasters, and polygons with a head count."""
