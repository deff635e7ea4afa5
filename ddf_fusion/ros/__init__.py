"""Robot, simulator and monitor nodes, and starting them. No estimation maths.

`layout`, `processes`, `discovery` and `pacing` import no ROS, so they load and are tested anywhere.
"""
