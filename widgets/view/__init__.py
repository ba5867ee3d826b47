"""Drawing: the canvas, its camera and its overlays. Each part needs only a viewer and its layers."""
