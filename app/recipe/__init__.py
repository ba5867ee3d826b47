"""Recipes, which describe every step from file to export: choosing, storing and running them."""
