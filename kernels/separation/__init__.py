"""Sharing an image out between marks: its basins, the passes between them, and who owns which."""
