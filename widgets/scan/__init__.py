"""The chosen scan, as every page sees it: its layers, its tree, and results that follow it."""
