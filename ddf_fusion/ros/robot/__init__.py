"""All the ROS code that runs on a deployed robot. Start reading at `node`.

The modules that hold no topics, such as `pacing` and `whereabouts`, import no ROS at all.
"""
