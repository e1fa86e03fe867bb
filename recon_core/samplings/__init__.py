"""The kinds of `Sampling`: on a grid, and along a trajectory."""
