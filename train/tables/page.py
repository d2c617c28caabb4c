"""A report: one HTML page that needs no other file, no script and no network."""

import base64
import io
import warnings
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure

from merge_env.files.atomic import atomic_path, write_text
from train.machine import library_versions

_GLYPH = "Glyph .* missing"


def write_page(path: Path, template: str, **values: Any) -> None:
    """`template` is a path below train/. It extends tables/page.html, and so needs a `title`."""
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("train", "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    page = pages.get_template(template).render(versions=library_versions(), **values)
    write_text(path, page.encode(errors="backslashreplace").decode())


def save_figure(figure: Figure, path: Path) -> None:
    """As a PNG or a PDF, with one warning if the font lacks a label's characters."""
    options: Any = {"metadata": {"CreationDate": None}} if path.suffix == ".pdf" else {}
    with warnings.catch_warnings(record=True) as caught, atomic_path(path) as partial:
        warnings.filterwarnings("always", _GLYPH)
        figure.savefig(partial, **options)
    for warning in caught:
        message = warning.message
        if str(message).startswith("Glyph"):
            message = UserWarning(
                "The plots' font lacks some characters of a label, so the PNG and the PDFs show "
                "boxes there. The HTML report shows them. For the others, choose another label."
            )
        warnings.warn(message, stacklevel=1)


def embedded(figure: Figure) -> str:
    """A figure as a data address. Its text stays text, so the browser's fonts draw any script."""
    svg = io.BytesIO()
    style = matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "merge-env"})
    with style, warnings.catch_warnings():
        warnings.filterwarnings("ignore", _GLYPH)
        figure.savefig(svg, format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
