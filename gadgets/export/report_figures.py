"""The report's figures: pictures as data URIs and plots as inline SVG, so the page needs no other file."""

import base64
import io

import numpy as np
from PIL import Image

from gadgets.export.markup import Markup, element
from gadgets.export.pictures import GREY, HEAT, Colours, colour, ticks
from gadgets.images.scaling import Scale

_CHAIN_COLOURS = ("#5cb3ff", "#ffb84c", "#6fd6a0", "#f08bc0")
_WIDTH, _HEIGHT, _LEFT, _BOTTOM, _TOP = 620, 140, 52, 22, 8
_MOST_POINTS = 300


def image_figure(caption: str, image: np.ndarray, scale: Scale, colours: Colours, size: tuple[int, int]) -> Markup:
    """An image over its colour bar."""
    stops = ",".join(f"rgb{stop}" for stop in colours)
    labels = (
        element("span", f"{value:.3g}", style=f"left:{(value - scale.window_low) / scale.window_width:.1%}")
        for value in ticks(scale.window_low, scale.window_high)
    )
    bar = element("div", *labels, class_="bar", style=f"background:linear-gradient(to right,{stops})")
    return _figure(caption, colour(scale.to_display(image), colours), size, bar)


def overlay_figure(mean_levels: np.ndarray, std_levels: np.ndarray, size: tuple[int, int]) -> Markup:
    """The upper half of the map's window on the image, the more opaque the less certain. Both go from 0 to 1."""
    opacity = Image.fromarray(np.rint(150 * np.clip(2 * std_levels - 1, 0, 1)).astype(np.uint8))
    picture = Image.composite(colour(std_levels, HEAT), colour(mean_levels, GREY), opacity)
    return _figure("Overlay", picture, size, element("p", "Colour shows where the image is least certain"))


def mask_figure(mask: np.ndarray) -> Markup:
    """Measured samples in white. `mask` has axes (ky, kx), or (kz, ky) for a volume."""
    note = element("p", f"{np.mean(mask > 0):.1%} of k-space measured")
    picture = colour(mask > 0, GREY)
    return _figure("Sampling pattern", picture, picture.size, note)


def _figure(caption: str, picture: Image.Image, size: tuple[int, int], below: Markup) -> Markup:
    encoded = io.BytesIO()
    picture.save(encoded, "PNG")
    source = "data:image/png;base64," + base64.b64encode(encoded.getvalue()).decode()
    image = element("img", src=source, alt=caption, style=f"aspect-ratio:{size[0]}/{size[1]}")
    return element("figure", element("figcaption", caption), image, below)


def trace_figure(name: str, steps: np.ndarray, chains: np.ndarray, burn_in: int) -> Markup:
    """One line for each chain; `chains` has axes (chain, point). Burn-in is shaded, and its start may be cut off."""
    stride = -(-len(steps) // _MOST_POINTS)
    steps, chains = steps[::stride], chains[:, ::stride]
    low, high = _limits(chains[:, len(steps) // 10 :])
    last = max(float(steps[-1]), 1.0)

    def x(step: float) -> float:
        return round(_LEFT + (_WIDTH - _LEFT - 12) * min(step / last, 1), 1)

    def y(value: float) -> float:
        return round(_TOP + (_HEIGHT - _BOTTOM - _TOP) * float(np.clip((high - value) / (high - low), 0, 1)), 1)

    parts = [
        element("rect", x=x(0), y=_TOP, width=x(last) - x(0), height=y(low) - _TOP, class_="plot"),
        element("rect", x=x(0), y=_TOP, width=round(x(burn_in) - x(0), 1), height=y(low) - _TOP, class_="burn-in"),
        *(
            element("text", f"{value:.5g}", x=_LEFT - 5, y=y(value) + 3, text_anchor="end")
            for value in ticks(low, high)
        ),
        *(element("text", f"{step:g}", x=x(step), y=_HEIGHT - 8, text_anchor="middle") for step in ticks(0, last)),
    ]
    for index, chain in enumerate(chains):
        points = " ".join(
            f"{x(step)},{y(value)}" for step, value in zip(steps, chain, strict=False) if np.isfinite(value)
        )
        parts.append(element("polyline", points=points, stroke=_CHAIN_COLOURS[index % len(_CHAIN_COLOURS)]))
    caption = f"Trace: {name.replace('_', ' ')}"
    plot = element("svg", *parts, viewBox=f"0 0 {_WIDTH} {_HEIGHT}", role="img", aria_label=caption)
    return element("figure", element("figcaption", caption), plot)


def _limits(values: np.ndarray) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    margin = max(0.15 * (high - low), 1e-3 * abs(high)) or 1.0
    return low - margin, high + margin
