"""What every step rests on: volumes, checks of input, memory and errors."""
