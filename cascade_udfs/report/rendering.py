"""Filling in a page's template. Every value is escaped, so text from the data stays text."""

from typing import Any

import jinja2
import pandas as pd

from cascade_udfs.errors import counted, printable
from cascade_udfs.report.wording import duration
from cascade_udfs.settings import ALL


def records(rows: pd.DataFrame) -> list[dict[str, Any]]:
    """Each row, with None for NaN."""
    return rows.astype(object).where(rows.notna(), None).to_dict("records")


def _setting(value: object, option: str = "") -> str:
    if option == "max_age" and isinstance(value, int):
        return duration(value)
    if option == "exclude_authors" and not value:
        return "none"
    if not isinstance(value, list):
        return "not set" if value is None else str(value)
    if len(value) > 30:
        return f"{len(value)} values from {value[0]} to {value[-1]}"
    return printable(", ".join(map(str, value))) or "all"


def rendered(template: str, **values: Any) -> str:
    """One of `templates/`."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__ or ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {
        "number": lambda value, places=0: "" if value is None else f"{value:,.{places}f}".replace("inf", "∞"),
        "name": lambda name: "all cascades" if name == ALL else printable(name),
        "printable": printable,
        "counted": counted,
        "setting": _setting,
    }
    return templates.get_template(template).render(values)
