"""Logs, bags and data sets, and the forms that data takes in ROS messages."""
