"""Runs under control signals or from varied initial states: one model for all, which is stepped.

The words of this package:
    row: one time of one run, on the model's even step.
    history: what a model remembers of its states.
    drive: what it remembers of the controls, the start and the parameters.
    structure: a full set of settings.
    trial: a structure, trained and tested on the folds.
    lane, tape: a stretch of a run that training simulates in one go, and all such stretches.
    horizon: the steps after which a lane goes on from the observed history.
    attempt: a set of weights, with its simulation of a tape.
    reach: a query's distance from the middle of the runs' box, whose edge is at 1.
"""
