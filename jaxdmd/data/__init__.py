"""The training data: as the user gives it, and as runs in reduced coordinates."""
