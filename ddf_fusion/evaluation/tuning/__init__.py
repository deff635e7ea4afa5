"""Learns a scenario's noise and calibration from a recording, by maximum likelihood.

`linearisation` and `tracks` turn the recording into a linear `state_space` model. On that,
`filter_bank` runs Kalman filters for many values of the `parameters` at once, and `likelihood`
takes the gradient and the Fisher information from their innovations. `tuner` repeats the two.
"""
