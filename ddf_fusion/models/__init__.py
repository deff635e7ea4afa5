"""Motion and sensor models.

Units are metres, seconds and radians. Headings and bearings are anticlockwise, and a body frame
has x forward and y to the left (REP 103).
"""
