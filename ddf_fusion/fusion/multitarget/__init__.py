"""Decentralized multitarget tracking. Start at `rule.py`; docs/tracking.md has the method.

A *group* is a kind of unlabelled target. A *detector* is a sensor of one, a *scan* is all that it
detects at one time, and a *roster* is the list of confirmed tracks that a robot sends a neighbour.
The single-robot mathematics is in `ddf_fusion.tracking`.
"""
