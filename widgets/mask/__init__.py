"""The Mask step."""
