"""The signal models of parameter maps, and the way from a slice's samples to its map."""
