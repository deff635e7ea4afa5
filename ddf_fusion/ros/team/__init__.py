"""The simulator and the monitor, which feed and score the robots of a simulated team."""
