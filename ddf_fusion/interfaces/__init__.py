"""Topic names and message conversions, shared by live nodes and bags. Needs no ROS."""
