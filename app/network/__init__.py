"""From a mask of vessels to centrelines, a graph of measured branches, and their files."""
