"""The report's pieces of HTML. All text is escaped here."""

import base64
import html
from collections.abc import Iterable, Iterator


def left_out(count: int, what: str) -> Iterator[str]:
    if count > 0:
        yield tag("p", f"{count:,} more {what} are not plotted; --stats has them.", "note")


def tag(name: str, text: str, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{name}{attribute}>{html.escape(text)}</{name}>"


def table(heading: list[str], rows: Iterable[list[str]]) -> str:
    lines = ["".join(tag("th", cell) for cell in heading)]
    lines += ["".join(tag("td", cell) for cell in row) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>"


def image(svg: bytes, description: str) -> str:
    data = base64.b64encode(svg).decode()
    return f'<img alt="{html.escape(description)}" src="data:image/svg+xml;base64,{data}">'
