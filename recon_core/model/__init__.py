"""The types that the core is built from: measurement, image, encoding, prior and posterior."""
