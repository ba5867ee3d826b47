"""Components, distances and watersheds."""
