"""Takes the receive coils' shading out of a result, by one smooth gain. docs/reference/intensity.md has the method."""
