"""Which processes make up a team, and starting them. It imports no ROS."""
