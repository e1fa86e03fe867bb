"""Errors whose message is written for the user and names the cause in one line."""


class ReconError(ValueError):
    """The input cannot be reconstructed."""


class SettingsError(ReconError):
    """An option is unknown, or its value is not allowed."""
