"""Validates each input once, at the agent's boundary, so that no later code has to."""
