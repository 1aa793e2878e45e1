"""HTML pages that need no other file. Every value put into one is escaped."""

import base64
import io
import platform
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from PIL import Image

from softshadow.runtime.atomic import write_text
from softshadow.runtime.text import legible

_PACKAGES = "softshadow", "torch", "numpy", "scipy", "numba", "timm", "plotly"


def write_page(path: Path, template: str, **values: Any) -> None:
    """Fill a template that extends `page.html`, which needs a `title`, and a `summary` that has `settings`."""
    write_text(path, render(template, **values))


def render(template: str, **values: Any) -> str:
    return legible(_templates().get_template(template).render(**values))


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("softshadow.report"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    templates.filters["data_url"] = _data_url
    templates.globals["plotly_js"] = _plotly_js
    templates.globals["versions"] = {name: version(name) for name in _PACKAGES} | {"Python": platform.python_version()}
    return templates


def _data_url(picture: Image.Image) -> str:
    buffer = io.BytesIO()
    picture.save(buffer, format="PNG")
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _plotly_js() -> str:
    # `plotly.offline.get_plotlyjs` reads the same file, but its module loads IPython wherever that is installed.
    return (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
