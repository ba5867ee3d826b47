"""How each task chooses its recipes from the data. docs/suggestions.md gives the rules in words."""
