"""The Filter step's pages."""
