"""Derives from the whole team which robot holds what, and what each link carries."""
