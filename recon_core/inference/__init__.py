"""From a measurement to its result: the posterior is built, sampled and summarised."""
