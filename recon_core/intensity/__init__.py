"""Takes the receive coils' shading out of a result, by one smooth gain. docs/intensity.md has the method."""
