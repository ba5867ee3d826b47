"""Exports pictures: figures, movies and sweeps of λ."""
