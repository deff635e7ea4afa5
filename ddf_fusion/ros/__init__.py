"""Everything that runs on ROS. It holds no estimation maths.

`main` is a node's process and `launching` makes the launch files; users' scripts name both.
"""
