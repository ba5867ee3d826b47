"""The dock that leads from a scan to its export. It only puts the pages together."""
