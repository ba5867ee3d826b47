"""The "Max-tree filter" panel."""
