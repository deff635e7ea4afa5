"""Fault detection, exclusion and recovery for one filter. docs/integrity.md has the method."""
