"""Takes the receive coils' shading out of a result, by one smooth gain. docs/method/intensity.md has the method."""
