"""What is drawn: the canvas, its camera and its marks. Each part needs only a viewer and its layers."""
