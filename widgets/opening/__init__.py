"""Files into layers and layers into files."""
