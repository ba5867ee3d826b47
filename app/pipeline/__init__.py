"""The table of steps, and the pipeline that carries them out and keeps their results."""
