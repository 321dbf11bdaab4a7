"""Maps: the projection, the background, and the layers of a result."""
