"""All the ROS code that runs on a deployed robot. Start reading at `node`.

`pacing` and `discovery` import no ROS, so they load and are tested anywhere.
"""
