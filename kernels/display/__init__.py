"""Kernels that make pictures for the screen."""
