"""The compiled loops of the priors."""
