"""Delayed initialisation: finding a variable that is too uncertain to linearise.

A filter that linearises a sighting at the wrong place comes out sure of a wrong answer. So while
a variable is *lost*, the `Finder` holds such readings back. `past` relates each of them to the
present states, and `fit` looks for the one place that explains them all.
"""
