"""The "Segment and measure" panel."""
