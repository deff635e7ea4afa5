"""Holds the package to each released format version, through its public surface alone."""
