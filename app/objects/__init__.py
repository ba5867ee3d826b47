"""From a mask to objects: splitting, leaving some out, and their table; and the watersheds."""
