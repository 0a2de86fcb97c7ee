"""Runs under control signals or from varied initial states: one model for all, which is stepped."""
