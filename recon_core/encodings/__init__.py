"""How an image becomes samples, for each kind of scan."""
