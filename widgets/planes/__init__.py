"""Three linked planes beside the 3-D view."""
