"""Runs under control signals or from varied initial states: one model for all, which is stepped.

The words of this package:
    row: one time of one run, on the model's even step.
    history: the delay states, which are the last few states of a model.
    drive: the exogenous regressors: delayed and filtered controls, the start and the parameters.
    structure: a full set of hyperparameters.
    trial: a structure, trained and cross-validated.
    segment: a stretch of a run that training simulates in one go, as in multiple shooting.
    horizon: the steps after which a simulation is reset to the observed states.
    attempt: a set of weights, with its simulation of the segments.
    reach: a query's distance from the middle of the runs' box, whose edge is at 1.
"""
