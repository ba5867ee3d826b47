"""From a mask to a closed surface, and its files."""
