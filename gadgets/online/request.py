"""What a peer asks for: a preset and options, from a config name, a config text or a scanner's JSON parameters."""

from __future__ import annotations

import json
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from gadgets.online.openrecon import FROM_PRESET
from gadgets.options.config import read_config
from gadgets.options.presets import preset_path
from recon_core.errors import SettingsError
from recon_core.settings import Option, Settings, find_option, spelling

GADGET = "gadgets.bayesian_recon"

# The options that exist only online.
PIXELS = Option("pixels", str, "float", "type of the returned pixels", choices=("float", "integer"))
NOISE_ADJUST = Option("noise-adjust", bool, False, "the chain has NoiseAdjust before the gadget")
DICOM_FINISH = Option("dicom-finish", bool, False, "the chain has DicomFinish after the gadget")


@dataclass
class Request:
    """Options lie over the preset, and the preset over the server's own settings. Later messages win."""

    pixels: str
    noise_adjust: bool = False
    may_name_files: bool = False
    preset: str = "default"
    options: dict[str, object] = field(default_factory=dict)
    dicom_finish: bool = False

    def settings(self, base: Settings) -> Settings:
        preset = {find_option(name).name: value for name, value in read_config(preset_path(self.preset)).items()}
        return base.updated(preset | self.options)

    def read_config_text(self, text: str) -> list[str]:
        """Take in XML (a gadget's properties, or a whole chain), JSON, TOML or a preset's name. Returns warnings."""
        # For an element without <configuration>, Gadgetron sends the XML declaration alone.
        text = re.sub(r"^<\?xml[^>]*>", "", text.strip()).strip()
        if not text:
            return []
        if text.startswith("<"):
            return self._read_xml(text)
        if text.startswith("{"):
            return self.read_parameters(text)
        if re.fullmatch(r"[\w./-]*", text):
            self.preset = text
            return []
        try:
            options = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise SettingsError(f"the config text is not XML, JSON or valid TOML: {error}") from None
        for name, value in options.items():
            self._set(name, value)
        return []

    def read_parameters(self, text: str) -> list[str]:
        """Take in `{"parameters": {name: value}}`. Returns warnings.

        A scanner's file of parameters often serves several programs, so an unknown name does not cost the scan.
        """
        try:
            document = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise SettingsError(f"the parameters are not valid JSON: {error}") from None
        parameters = document.get("parameters", document) if isinstance(document, dict) else None
        if not isinstance(parameters, Mapping):
            raise SettingsError('the JSON parameters must have the form {"parameters": {"name": value}}')
        warnings = []
        for name, value in parameters.items():
            if value in (None, "", FROM_PRESET) or name == "version":
                continue
            try:
                _canonical(name)
            except SettingsError as error:
                warnings.append(f"ignored an {error}")
            else:
                self._set(name, value)
        return warnings

    def _read_xml(self, text: str) -> list[str]:
        try:
            root = ElementTree.fromstring(text)
        except (ParseError, DefusedXmlException, ValueError) as error:
            reason = "it declares entities" if isinstance(error, DefusedXmlException) else error
            raise SettingsError(f"the config is not valid XML: {reason}") from None
        properties = root.findall("{*}property")
        if root.find("{*}stream") is not None or root.find("{*}gadget") is not None:
            ours = [external for external in root.iterfind(".//{*}external") if _is_ours(external)]
            if not ours:
                return [f"the chain does not use {GADGET}, so the default options apply"]
            properties = ours[0].findall("{*}configuration/{*}property")
        for element in properties:
            self._set(_part(element, "name"), _part(element, "value"))
        return []

    def _set(self, name: str, value: object) -> None:
        name = _canonical(name)
        if name == "config":
            self.preset = str(value)
        elif name == PIXELS.name:
            self.pixels = PIXELS.parse(value)
        elif name == NOISE_ADJUST.name:
            self.noise_adjust = NOISE_ADJUST.parse(value)
        elif name == DICOM_FINISH.name:
            self.dicom_finish = DICOM_FINISH.parse(value)
        else:
            option = find_option(name)
            if option.is_path and not self.may_name_files and option.parse(value) is not None:
                raise SettingsError(f"a client cannot name a file on the server; start the server with --{name}")
            self.options[name] = option.parse(value)


def _canonical(name: str) -> str:
    name = name[:80].strip()
    online = {spelling(own): own for own in ("config", PIXELS.name, NOISE_ADJUST.name, DICOM_FINISH.name)}
    return online.get(spelling(name)) or find_option(name).name


def _is_ours(external: Element) -> bool:
    execute = external.find("{*}execute")
    return execute is None or execute.get("name") == GADGET


def _part(element: Element, name: str) -> str:
    """Gadgetron accepts a property's name and value as attributes or as child elements."""
    return element.get(name) or element.findtext(f"{{*}}{name}") or ""
