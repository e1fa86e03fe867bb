"""From the chains to what is reported: moments, widening, intervals and contrast recovery."""
