"""What the lit 3-D view and the three planes draw, as plain values and arrays."""
