"""The napari side: panels, readers, writers and the launcher. Internal."""
