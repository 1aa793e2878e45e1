"""HTML pages that need no other file. Every value put into one is escaped."""

from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from softshadow.io.atomic import write_text

_TEMPLATES = Environment(
    loader=PackageLoader("softshadow.report"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
)


def write_page(path: Path, template: str, **values: Any) -> None:
    write_text(path, _TEMPLATES.get_template(template).render(zip=zip, **values))
