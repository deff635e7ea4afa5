"""Messages between robots as the fields of ROS messages, and as bytes."""
