"""One interactive filtering job: its state, and the work on it that needs no viewer."""
