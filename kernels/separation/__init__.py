"""Divides an image between marks: finds its basins, the passes between them, and their owners."""
