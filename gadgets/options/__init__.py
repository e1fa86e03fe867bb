"""Options from TOML files, and the presets that ship."""
