"""The steps before the tree: the region to work in, and changes to its grey values."""
