"""The validated description of a team, and building agents from it."""
