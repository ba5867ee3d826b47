"""Pictures for people: figures, movies and sweeps of λ."""
