"""Runs one agent by the ROS clock."""
