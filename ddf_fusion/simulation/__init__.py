"""A simulated world, and a team of agents on an in-process network."""
