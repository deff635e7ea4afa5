"""The top view of a team, as plain shapes. rviz and the report's playback both show these.

Each robot draws what it knows (`robot.py`), so the view needs no server. Whoever knows the truth
adds it (`world.py`). `viewport.py` sets the layout and the scale.
"""
