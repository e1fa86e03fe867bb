"""`python -m benchmarks.ensembles`: the paper's comparison of the samplers with deep ensembles."""
