"""Turns standard ROS messages into measurements."""
