"""Finds, splits and measures the objects of a mask. The watersheds are here too."""
