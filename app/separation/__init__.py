"""Separates touching structures: divides an image between Keep and Remove marks, along its darkest necks."""
