"""A robot's own pose as planners and controllers need it, and as rviz sets it."""
