"""Centrelines in the viewer: their page, layers, tables and plots."""
