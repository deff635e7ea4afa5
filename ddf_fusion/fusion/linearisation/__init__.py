"""Turns motion and sensor models into linear ones, at an estimate that it is given."""
