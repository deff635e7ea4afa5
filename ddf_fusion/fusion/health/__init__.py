"""Watches the sensors for duplicates, silence and disagreement."""
