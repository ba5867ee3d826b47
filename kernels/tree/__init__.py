"""The Max-tree: construction, attributes, rules and painting."""
