"""What all widgets rest on: workers, layers' geometry, and napari's and vispy's private names."""
