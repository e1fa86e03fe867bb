"""One picture of the MMSE image and its uncertainty map, with labels and colour bars."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont, PngImagePlugin

from gadgets.export.pictures import GREY, HEAT, Colours, colour, ticks, true_size
from gadgets.export.provenance import DISCLAIMER
from gadgets.export.result import Result, StoredSeries
from gadgets.images.scaling import Scale

MOST_IMAGES = 5

_PAPER, _INK, _FAINT, _ALERT = (18, 20, 25), (236, 238, 242), (150, 156, 168), (255, 184, 76)
_MARGIN, _GAP, _TITLE_HEIGHT, _LINE_HEIGHT, _BAR_WIDTH, _TICK_WIDTH = 24, 8, 36, 22, 16, 76


def write(result: Result, path: Path) -> None:
    """One slice is drawn beside its map. Of several, up to `MOST_IMAGES` evenly chosen ones are drawn above theirs."""
    count = len(result.mean)
    shown = min(count, MOST_IMAGES)
    rows = [int((place + 0.5) * count / shown) for place in range(shown)]
    panels = [_panel(result.mean, rows, GREY), _panel(result.std, rows, HEAT)]
    offset = (panels[0].width + _GAP, 0) if shown == 1 else (0, panels[0].height + _GAP)
    notes = _notes(result, rows)
    top = _MARGIN + offset[1] + panels[1].height + _GAP // 2
    width = max(offset[0] + panels[1].width, *(int(_font(14).getlength(text)) for text, _ in notes))
    page = Image.new("RGB", (width + 2 * _MARGIN, top + len(notes) * _LINE_HEIGHT + _MARGIN // 2), _PAPER)
    page.paste(panels[0], (_MARGIN, _MARGIN))
    page.paste(panels[1], (_MARGIN + offset[0], _MARGIN + offset[1]))
    for line, (text, ink) in enumerate(notes):
        ImageDraw.Draw(page).text((_MARGIN, top + line * _LINE_HEIGHT), text, ink, _font(14))
    description = PngImagePlugin.PngInfo()
    description.add_text("Software", result.provenance.summary())
    description.add_text("Comment", result.provenance.to_json())
    page.save(path, "PNG", pnginfo=description)


def _font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(size)


def _panel(series: StoredSeries, rows: list[int], colours: Colours) -> Image.Image:
    """A title over a row of images and their common colour bar."""
    scale = Scale.fit(series.pixels(row) for row in rows)
    width, height = true_size(series.headers[rows[0]], 512 if len(rows) == 1 else 320)
    bar_left = len(rows) * (width + _GAP) + _GAP // 2
    panel_width = max(bar_left + _BAR_WIDTH + _TICK_WIDTH, 300)
    panel = Image.new("RGB", (panel_width, _TITLE_HEIGHT + height + _GAP), _PAPER)
    draw = ImageDraw.Draw(panel)
    draw.text((0, 0), series.title, _INK, _font(21))
    for place, row in enumerate(rows):
        levels = Image.fromarray(scale.to_display(series.pixels(row)).astype(np.float32))
        left = place * (width + _GAP)
        resized = np.asarray(levels.resize((width, height), Image.Resampling.HAMMING))
        panel.paste(colour(resized, colours), (left, _TITLE_HEIGHT))
        if len(series) > 1:
            draw.text((left + 6, _TITLE_HEIGHT + 5), series.label(row), _INK, _font(13), stroke_width=2, stroke_fill=0)
    panel.paste(colour(np.linspace([1] * _BAR_WIDTH, 0, height), colours), (bar_left, _TITLE_HEIGHT))
    edge = bar_left + _BAR_WIDTH
    draw.rectangle((bar_left, _TITLE_HEIGHT, edge - 1, _TITLE_HEIGHT + height - 1), outline=(70, 74, 84))
    for value in ticks(scale.window_low, scale.window_high):
        y = _TITLE_HEIGHT + (height - 1) * (scale.window_high - value) / scale.window_width
        draw.line((edge, y, edge + 4, y), _FAINT)
        draw.text((edge + 8, y - 8), f"{value:.3g}", _FAINT, _font(14))
    return panel


def _notes(result: Result, rows: list[int]) -> list[tuple[str, tuple[int, int, int]]]:
    """The lines under the picture, each with its colour."""
    count = len(result.mean)
    details = result.details(rows[0])
    facts = [f"{len(rows)} of {count} images"] if len(rows) < count else []
    if details.mask is not None:
        facts.append(f"{np.mean(details.mask > 0):.0%} of k-space measured")
    if details.figures:
        facts.append(f"{details.figures['prior']} prior, {details.figures['sampler']} sampler")
    facts.append("both series in the same units")
    lines = [("; ".join(facts), _INK), (f"{result.provenance.summary()}. {DISCLAIMER}", _FAINT)]
    warned = sum(bool(result.details(row).warnings) for row in range(count))
    if warned:
        lines.insert(0, (f"Warnings on {warned} of {count} images: see the log or the report.", _ALERT))
    return lines
