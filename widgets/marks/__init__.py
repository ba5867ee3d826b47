"""Clicks and strokes on the canvas: to inspect, keep and remove."""
