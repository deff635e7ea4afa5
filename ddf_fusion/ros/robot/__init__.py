"""All the ROS code that runs on a deployed robot. Start reading at `node`.

The modules that hold no topics, such as `scheduler` and `pose_store`, import no ROS at all.
"""
