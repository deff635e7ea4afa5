"""All the ROS code that runs on a deployed robot. Start reading at `node`.

`pacing`, `discovery`, `addresses` and `fast_dds` import no ROS, so they load anywhere.
"""
