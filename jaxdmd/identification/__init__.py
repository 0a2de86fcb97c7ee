"""System identification: one model of the dynamics, learned from all runs.

Nothing here knows a route. A *piece* is a stretch of one run that is simulated in one go.
"""
