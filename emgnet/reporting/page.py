"""Self-contained HTML. Templates escape all text, and figures are embedded."""

import base64
import io
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure

from emgnet.core.storage import write_text

_DPI, _SHOWN_DPI = 150, 115
_LEAST_WIDTH_SHARE = 0.6  # of a figure's usual width; on a narrower page it scrolls sideways
_STYLE: Any = {
    "text.parse_math": False,  # a gesture may be called "$5"
    "axes.formatter.use_mathtext": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
}


def picture(kind: str, draw: Callable[..., Figure], *arguments: Any) -> bytes:
    """The figure that `draw(*arguments)` makes, as a file of that kind."""
    out = io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout")
        draw(*arguments).savefig(out, format=kind, dpi=_DPI)
    return out.getvalue()


def _embed(draw: Callable[..., Figure], *arguments: Any) -> dict[str, Any]:
    """A figure for a template: its PNG as a data URL, and its usual and least width in pixels."""
    content = picture("png", draw, *arguments)
    width = round(int.from_bytes(content[16:20]) * _SHOWN_DPI / _DPI)  # from the PNG's header
    address = "data:image/png;base64," + base64.b64encode(content).decode()
    return {"address": address, "width": width, "least": round(_LEAST_WIDTH_SHARE * width)}


def render(template: str, path: Path, **values: Any) -> Path:
    """Fill a template with `values`, and write it to `path`.

    In a template, `embed(function, *arguments)` draws a figure for the macro `figure`.
    """
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("emgnet.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["embed"] = _embed
    write_text(path, environment.get_template(template).render(values))
    return path
