"""Timings. Run them from the checkout, as ``python -m benchmarks`` or ``python -m benchmarks.NAME``."""
