"""Delayed initialisation of variables that are too uncertain to linearise at.

An extended Kalman filter that linearises far from the truth becomes confident of a wrong answer.
The readings of such an *unknown* variable are therefore buffered, related to the present state by
dead reckoning, and fitted as a batch once they have a single well-determined solution.

`initialiser` decides what is unknown, and `search` which variables to fit at a step. `batch_fit`
solves the `problem` of their readings.
"""
