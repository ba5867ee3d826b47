"""The tree: its checked methods, what there is to choose from, and filters in one call."""
