"""Writes the page and the table, both or neither."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from gadgets.export.pages import templates
from gadgets.export.provenance import DISCLAIMER, Provenance
from gadgets.export.staging import staged
from gadgets.planning import figures, wording
from gadgets.planning.full_slice import FullSlice
from gadgets.planning.spreadsheet import as_csv
from recon_core.planning.forecast import Forecast
from recon_core.settings import Settings


def write_outputs(
    forecast: Forecast, full: FullSlice, provenance: Provenance, targets: Sequence[Path], overwrite: bool
) -> None:
    page, table = targets
    with staged(targets, overwrite) as folder:
        text = _page(forecast, full, provenance, page.stem)
        (folder / page.name).write_text(text, encoding="utf-8", errors="replace", newline="\n")
        (folder / table.name).write_text(as_csv(forecast, full.counters), encoding="utf-8", newline="\n")


def _page(forecast: Forecast, full: FullSlice, provenance: Provenance, name: str) -> str:
    """It has no script, and loads nothing. It takes the style of the result's report."""
    environment = templates(Path(__file__).parent)
    defaults = Settings().as_options()
    changed = {option: value for option, value in provenance.options.items() if value != defaults[option]}
    changed.pop("threads", None)
    return environment.get_template("page.html").render(
        name=name,
        forecast=forecast,
        question=forecast.question,
        full=full,
        words=wording,
        chart=figures.trade_off(forecast),
        places=figures.places(forecast),
        pictures=[(outcome, figures.pair(forecast, outcome)) for outcome in forecast.outcomes],
        options=changed | provenance.reading,
        summary=f"{provenance.summary()}. {DISCLAIMER}",
    )
