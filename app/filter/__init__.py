"""What a filter does to a tree, beyond the tree's own methods."""
