"""The chains and option presets that ship in configs/."""

from __future__ import annotations

from pathlib import Path

from recon_core.errors import SettingsError

CONFIGS = Path(__file__).resolve().parents[2] / "configs"

#: OpenRecon always sends its own name, and Gadgetron users know the plain chain by ours.
_ALIASES = {"": "default", "openrecon": "default", "bayesrecon": "default", "bayesrecon_paper": "paper"}


def preset_names() -> list[str]:
    return sorted(path.stem for path in CONFIGS.glob("*.toml"))


def preset_path(name: str) -> Path:
    """The file of a preset. The name is only compared with those that exist; no path is ever built from it."""
    wanted = name.strip().lower().removesuffix(".xml").removesuffix(".toml")
    wanted = _ALIASES.get(wanted, wanted)
    for path in CONFIGS.glob("*.toml"):
        if path.stem == wanted:
            return path
    raise SettingsError(f"unknown config {name[:80]!r}; the presets are {', '.join(preset_names())}")


def chain_paths() -> list[Path]:
    return sorted(CONFIGS.glob("*.xml"))
