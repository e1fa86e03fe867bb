"""The types that the core is built from: sampling, measurement, coupling, encoding, prior and posterior."""
