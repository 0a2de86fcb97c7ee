"""From a user's files to `Snapshots`. `sources.py` chooses the reader."""
