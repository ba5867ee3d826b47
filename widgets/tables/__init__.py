"""The dock below the canvas, with a tab for each table."""
