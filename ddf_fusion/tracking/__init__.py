"""Multitarget tracking on one robot, as functions of arrays. docs/tracking.md has the method."""
