"""The basis of all widgets: workers, layer geometry, and napari's and vispy's private names."""
