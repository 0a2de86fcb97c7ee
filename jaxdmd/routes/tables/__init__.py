"""The routes whose query is a weighted sum of whole runs."""
