"""Kernels of the automatic mask. They write scores: uint8, with ZERO on the mask's wall and more inside."""

ZERO = 128
UNIT = 64  # the score of twice the detection level, and of the wall's height plus WALL_UNIT
WALL_UNIT = 0.15  # as a share of a structure's height
