"""Holds the package to what was released as format version 1, through its public surface alone."""
