"""Runs on meshes: one format a file, and `formats` to choose among them."""
