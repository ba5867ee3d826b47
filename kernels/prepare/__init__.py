"""Neighbourhood filters that prepare an image for its tree."""
