"""A model outside Python: as C, as an FMU, or as a web page."""
