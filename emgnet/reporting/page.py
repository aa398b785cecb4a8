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
        draw(*arguments).savefig(out, format=kind, dpi=110)
    return out.getvalue()


def _embed(draw: Callable[..., Figure], *arguments: Any) -> str:
    return "data:image/png;base64," + base64.b64encode(picture("png", draw, *arguments)).decode()


def render(template: str, path: Path, **values: Any) -> Path:
    """In a template, `embed(function, *arguments)` is the address of that function's figure."""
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
