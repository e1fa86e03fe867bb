"""HTML in which text stays text: whatever is not already `Markup` is escaped."""

import html
from collections.abc import Iterable, Mapping


class Markup(str):
    """Text that is HTML."""


def join(parts: Iterable[object]) -> Markup:
    return Markup("".join(part if isinstance(part, Markup) else html.escape(str(part)) for part in parts))


def element(name: str, /, *children: object, **attributes: object) -> Markup:
    """An element. In attribute names `_` stands for `-`, and a last one is dropped, as in `class_`."""
    pairs = (f' {key.rstrip("_").replace("_", "-")}="{html.escape(str(value))}"' for key, value in attributes.items())
    start = f"<{name}{''.join(pairs)}>"
    return Markup(start if name in ("img", "meta") else f"{start}{join(children)}</{name}>")


def shown(value: object) -> str:
    """A value as people read it."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def facts(values: Mapping[str, object]) -> Markup:
    """Names with their values."""
    pairs = (element("div", element("dt", name), element("dd", shown(value))) for name, value in values.items())
    return element("dl", *pairs)
