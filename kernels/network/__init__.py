"""Centrelines: thinning, the graph of branches, their curves and radii; and the fairing of meshes."""
