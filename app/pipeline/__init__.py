"""The table of steps, and the one place that carries them out and keeps their results."""
