"""Rigid transforms, and looking them up as tf2 does."""
