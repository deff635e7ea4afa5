"""Adds groups to a rule. `tracking/` has the arithmetic, and docs/tracking.md the method.

A *group* is a kind of unlabelled target. A *detector* is a sensor of one, a *scan* is all that it
detects at one time, and a *roster* is the list of confirmed tracks that a robot tells a neighbour.

| Module | Job |
|---|---|
| `plan` | Who hears which sensor, and what each link carries. |
| `scans` | Puts a scan in the common frame. |
| `own_scans` | Gathers the robot's own detections, and gives each scan its pose. |
| `tracker` | Runs the scans through the tracks in an agreed order, now or in the past. |
| `biases` | What tracks teach about the sensors' biases. |
| `sightings`, `relay`, `checks` | What travels, carrying it over one link, and checking it. |
| `rule` | Joins all that to the rule for the named variables. |
"""
