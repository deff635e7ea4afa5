"""A robot's topics to and from its neighbours."""
