"""Work that outlasts the window: workspaces, and the recovery copies that are kept unasked."""
