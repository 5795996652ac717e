"""Choosing the readings of a survey by their information content."""
