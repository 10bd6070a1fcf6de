"""Renders self-contained pages. A template starts with `{% extends "base.html" %}` and fills `body`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import jinja2

from droopnet_core.number_format import si
from droopnet_core.version import __version__

TEMPLATES = Path(__file__).parent / "templates"


def render_page(template: Path, **values: Any) -> str:
    """`template` may be in any folder, and `values` include its `title`. Every value is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([template.parent, TEMPLATES]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["si"] = si
    return environment.get_template(template.name).render(version=__version__, **values)
