"""The Max-tree and Min-tree, their input checks, and filters in one call."""
