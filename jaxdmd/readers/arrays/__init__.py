"""Files of arrays, and xarray objects."""
