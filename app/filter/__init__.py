"""The filter step: its settings, pinned structures and pattern spectra."""
