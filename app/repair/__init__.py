"""Turns a click on the mask into a correction, and finds the gaps that may need one."""
