"""Systems under control signals, and from varied initial states."""
