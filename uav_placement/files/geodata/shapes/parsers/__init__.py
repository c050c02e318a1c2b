"""The formats that GDAL does not read, or reads with losses."""
