"""The pieces of HTML that the report is made of. All text is escaped here."""

import base64
import html
from collections.abc import Iterable

from streamcall.errors import warn

STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1d2129; background: #fff;
  max-width: 1160px; margin: 1.5em auto; padding: 0 1em; overflow-wrap: anywhere }
h1, h2, h3 { font-weight: 600; margin: 1em 0 0.2em } p { margin: 0.3em 0 }
h2 { border-bottom: 1px solid #d5d9df } img { width: 100% }
details details { margin-left: 1.2em } summary { cursor: pointer }
details { margin: 0.3em 0 } td details { margin: 0 }
table { border-collapse: collapse; font-size: 13px }
.table { display: inline-block; vertical-align: top; max-width: 100%; overflow: auto;
  margin: 0.6em 0 } .table + .table { margin-left: 2.5em }
@media screen { .table { max-height: 44em } }
th, td { padding: 0.2em 0.45em; text-align: right; font-variant-numeric: tabular-nums }
th { position: sticky; top: 0; background: #fff; box-shadow: 0 -1px #d5d9df inset;
  vertical-align: bottom; overflow-wrap: normal } td + td { white-space: nowrap }
th:first-child, td:first-child { text-align: left; min-width: 9em }
tbody + tbody { border-top: 1px solid #eceef1 }
.library { color: #5c636e } .library td:first-child { padding-left: 1.6em; min-width: 12em }
tbody:has(details:not([open])) .library { display: none }
.share { background: linear-gradient(to right, #cfe2f3 var(--share), #0000 0) }
.alarm { color: #b3261e; font-weight: 600 }
.finding { font-size: 17px }
.note { color: #5c636e; font-size: 13px }
.warning { background: #fff4dc; border-left: 4px solid #e0a21b; padding: 0.4em 0.8em }
"""


def tag(name: str, text: str, kind: str = "") -> str:
    """An HTML element around escaped text. ``kind`` is its class."""
    attribute = f' class="{kind}"' if kind else ""
    return f"<{name}{attribute}>{html.escape(text)}</{name}>"


def fold(title: str, parts: Iterable[str], *, is_open: bool = False) -> str:
    """HTML that a click on its title shows or hides."""
    return f"<details{' open' * is_open}>{tag('summary', title)}{''.join(parts)}</details>"


def table(heading: list[str], rows: Iterable[list[str]]) -> str:
    lines = (f"<tr>{''.join(tag('td', cell) for cell in row)}</tr>\n" for row in rows)
    return table_around(heading, lines)


def table_around(heading: Iterable[str], body: Iterable[str]) -> str:
    """A table whose ``body`` is HTML. A long one scrolls under its heading."""
    head = "".join(tag("th", cell) for cell in heading)
    return (
        f'<div class="table"><table><thead><tr>{head}</tr></thead>\n{"".join(body)}</table></div>'
    )


def plot(name: str, data: object, description: str) -> str:
    """One of plots.py as an image within the page, or a note if it cannot be drawn."""
    try:
        # Matplotlib is large, so not during the pass.
        from streamcall.output.reports import plots

        with plots.style():
            svg = base64.b64encode(getattr(plots, name)(data)).decode()
    except Exception as error:  # whatever it is, a picture is not worth the run's tables
        problem = f'the plot "{description}" could not be drawn ({type(error).__name__}: {error})'
        warn(f"--report: {problem}; --stats has its numbers")
        return tag("p", f"Warning: {problem}.", "warning")
    return f'<img alt="{html.escape(description)}" src="data:image/svg+xml;base64,{svg}">'
