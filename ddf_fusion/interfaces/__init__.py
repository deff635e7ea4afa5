"""What live nodes and bags have in common: topic names and the forms of messages. Needs no ROS."""
