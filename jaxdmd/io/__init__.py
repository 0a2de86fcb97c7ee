"""Files in and out: the readers, and the files of models and snapshots."""
