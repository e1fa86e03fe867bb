"""The experiments of Eldaly, Figini and Alexander, with this project's priors beside theirs."""
