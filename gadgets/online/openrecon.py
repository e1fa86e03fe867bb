"""The description that OpenRecon reads from an image's label, made from the table of options.

`python -m gadgets.online.openrecon` prints the label's value, base64-encoded JSON.
"""

from __future__ import annotations

import base64
import json
from typing import Any

from gadgets.options.presets import preset_names
from recon_core.settings import Option, find_option
from recon_core.version import VERSION

LABEL = "com.siemens-healthineers.magneticresonance.openrecon.metadata:1.1.0"

#: The value of a parameter that leaves the choice to the preset. An empty text does the same.
FROM_PRESET = "preset"

#: A console shows 14 parameters at most, and the preset takes one place.
_SHOWN = (
    "prior", "sampler", "prior-weight", "wavelet", "image-model", "virtual-coils", "precision", "max-steps",
    "max-seconds", "seed", "credible-interval", "phase", "posterior-samples",
)  # fmt: skip
_NOT_A_DEVICE = "Research software, not a medical device. Not for diagnosis."
_BLANK_REGULATORY_FIELDS = (
    "manufacturer_address", "made_in", "manufacture_date", "material_number", "gtin", "udi",
    "special_operating_instructions", "additional_relevant_information",
)  # fmt: skip


def description() -> dict[str, Any]:
    """What the application is, what it needs from the scanner, and the parameters of its card on the console."""
    preset = _parameter("config", "Preset of options") | _choice(preset_names(), "default")
    return {
        "general": {
            "id": "bayesrecon",
            "name": {"en": "bayesrecon"},
            "version": VERSION,
            "vendor": "bayesrecon",
            "information": {"en": f"Bayesian reconstruction with an uncertainty map. {_NOT_A_DEVICE}"},
            "regulatory_information": {
                "device_trade_name": "bayesrecon",
                "production_identifier": VERSION,
                "safety_advices": _NOT_A_DEVICE,
                **dict.fromkeys(_BLANK_REGULATORY_FIELDS, ""),
            },
        },
        "reconstruction": {
            "transfer_protocol": {"protocol": "ISMRMRD", "version": "1.4.1"},
            "port": 9002,
            "emitter": "raw",
            "injector": "compleximage",
            "can_process_adjustment_data": True,
            "can_use_gpu": False,
            "min_required_memory": 8192,
            "min_count_required_cpu_cores": 2,
            "content_qualification_type": "RESEARCH",
        },
        "parameters": [preset, *(_option_parameter(find_option(name)) for name in _SHOWN)],
    }


def label_value() -> str:
    return base64.b64encode(json.dumps(description()).encode()).decode()


def _parameter(name: str, information: str) -> dict[str, Any]:
    return {
        "id": name.replace("-", ""),
        "label": {"en": name.replace("-", " ").capitalize()},
        "information": {"en": information},
    }


def _choice(values: list[str], default: str) -> dict[str, Any]:
    return {"type": "choice", "values": [{"id": value, "name": {"en": value}} for value in values], "default": default}


def _option_parameter(option: Option) -> dict[str, Any]:
    parameter = _parameter(option.name, option.help)
    if option.choices:
        return parameter | _choice([FROM_PRESET, *option.choices], FROM_PRESET)
    if option.kind is bool:
        return parameter | {"type": "boolean", "default": option.default}
    if option.kind is int and option.default is not None:
        limits = {"minimum": int(option.minimum), "maximum": int(min(option.maximum, 2**31 - 1))}
        return parameter | {"type": "int", "default": option.default, **limits}
    return parameter | {"type": "string", "default": ""}  # a console's doubles move in steps of 0.1, and have no "auto"


if __name__ == "__main__":
    print(label_value())
