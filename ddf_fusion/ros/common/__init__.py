"""What the nodes of a robot, of the simulator and of the monitor all use."""
