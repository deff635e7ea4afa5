"""Drafts a scenario for a bag.

`survey` reads the bag into streams, `roles` divides those among robots, and `placement` finds the
common frame. `own_pose`, `ranges` and `detectors` write the sensors, which `draft` assembles.
"""
