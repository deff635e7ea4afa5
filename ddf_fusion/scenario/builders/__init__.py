"""Builds a `Scenario` from its document."""
