"""Publishes a robot's estimate."""
