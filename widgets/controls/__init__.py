"""Controls and dialogs that the pages share."""
