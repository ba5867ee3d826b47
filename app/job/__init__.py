"""The state of one filtering job, with no viewer in it."""
