"""Reviewing a study in the viewer."""
