"""Computes results: Monte Carlo, exact analysis, replay and scores. It prints and draws nothing."""
