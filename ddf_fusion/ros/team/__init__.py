"""The simulator and the monitor, which stand around the robots of a simulated team."""
