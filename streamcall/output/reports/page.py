"""The report: one HTML page that needs no other file and runs no script."""

import base64
import html
from collections.abc import Callable, Iterable, Iterator
from enum import IntEnum

from streamcall.genome.contigs import some_names
from streamcall.output.outcome import label_of
from streamcall.output.reports.statistics import Statistics
from streamcall.pileup.pileup import BaseStatus
from streamcall.reads.filters import ReadStatus
from streamcall.summaries.summary import Document

_Plot = Callable[[Document], bytes]
_MOST_SAMPLES, _MOST_GROUPS = 30, 60  # that are plotted
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1d2129; background: #fff;
  max-width: 960px; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h1, h2, h3 { font-weight: 600; margin: 1.2em 0 0.2em } p { margin: 0.3em 0 }
h2 { border-bottom: 1px solid #d5d9df } img { width: 100% }
table { border-collapse: collapse; margin: 0.6em 2.5em 0.6em 0; display: inline-table }
th, td { padding: 0.2em 1em 0.2em 0; text-align: right; font-variant-numeric: tabular-nums }
th { border-bottom: 1px solid #d5d9df } th, td + td { overflow-wrap: normal }
th:first-child, td:first-child { text-align: left; min-width: 6em }
.note { color: #5c636e; font-size: 13px }
.warning { background: #fff4dc; border-left: 4px solid #e0a21b; padding: 0.4em 0.8em }
"""
_ABOUT_LIBRARIES = (
    "Points are mismatches to the reference; lines are what the profile expects of damage and "
    "errors. True variants lift the damage points a little, and lower those of quality, most at "
    "high qualities and low depth. After UDG, a methylated genome keeps its damage at CpG only."
)
_ABOUT_ALT_SHARE = (
    "ALT share is that of the reads at heterozygous transversions. Below 0.5, the reads favour the "
    "reference."
)


class Page(Statistics):
    def format_document(self, document: Document) -> bytes:
        from streamcall.output.reports import plots  # matplotlib is large, so not during the pass

        title = f"streamcall: {some_names(sample['name'] for sample in document['samples'])}"
        with plots.style():
            body = "\n".join(_sections(document, plots.library_plot, plots.genome_plot))
        return (
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width">'
            f"{_tag('title', title)}<style>{_STYLE}</style></head>\n"
            f"<body>{_tag('h1', title)}\n{body}\n</body></html>\n"
        ).encode(errors="replace")


def _sections(document: Document, library_plot: _Plot, genome_plot: _Plot) -> Iterator[str]:
    samples = document["samples"]
    yield _tag("p", f"Version {document['streamcall_version']}: {document['command']}", "note")
    yield from (_tag("p", f"Warning: {text}", "warning") for text in document["warnings"])
    heading = ["sample", "covered sites", "depth", "theta (95% interval)", "heterozygosity"]
    heading += ["ALT share"]
    heading += ["variants", "heterozygous"] if samples[0]["calls"] else []
    yield _table(heading, map(_overview, samples))
    yield _tag("p", _ABOUT_ALT_SHARE, "note")

    yield _tag("h2", "Damage and base qualities") + _tag("p", _ABOUT_LIBRARIES, "note")
    groups = [(sample, group) for sample in samples for group in sample["read_groups"]]
    for sample, group in groups[:_MOST_GROUPS]:
        name = sample["name"] + (f", read group {group['name']}" if group["name"] else "")
        yield _tag("h3", name) + _tag("p", group["profile"] or sample["profile"])
        yield _image(library_plot(group), f"Damage and qualities of {name}")
    yield from _left_out(len(groups) - _MOST_GROUPS, "read groups")

    yield _tag("h2", "Depth and theta")
    if (step := document["window_step"]) > 1:
        yield _tag("p", f"One window in {step} is shown.", "note")
    for sample in samples[:_MOST_SAMPLES]:
        yield _tag("h3", sample["name"]) if len(samples) > 1 else ""
        yield _image(genome_plot(sample), f"Depth and theta of {sample['name']}")
    yield from _left_out(len(samples) - _MOST_SAMPLES, "samples")

    yield _tag("h2", "Filters")
    if (repeats := document["repeat_sites"]) is not None:
        share = repeats / max(document["covered_sites"], 1)
        yield _tag("p", f"{repeats:,} covered sites ({share:.2%}) lie in collapsed repeats.")
    yield _filter_counts("reads", ReadStatus, document["reads"]) + _filter_counts(
        "bases", BaseStatus, document["bases"]
    )


def _overview(sample: Document) -> list[str]:
    genome, calls = sample["genome"], sample["calls"]
    row = [sample["name"], f"{sample['covered_sites']:,}", f"{sample['mean_depth'] or 0:.2f}"]
    if genome["theta"] is None:
        row += ["not estimated", ""]
    else:
        layout = "{theta:.3g} ({theta_low:.3g} to {theta_high:.3g})"
        row += [layout.format_map(genome), f"{genome['heterozygosity']:.3g}"]
    bias, layout = (
        sample["reference_bias"],
        "{alt_share:.2f} ({alt_share_low:.2f} to {alt_share_high:.2f})",
    )
    row.append("unknown" if bias["alt_share"] is None else layout.format_map(bias))
    return row + ([f"{calls['variants']:,}", f"{calls['heterozygous']:,}"] if calls else [])


def _filter_counts(unit: str, statuses: type[IntEnum], counts: Document) -> str:
    found = [(label_of(status), counts[status.name.lower()]) for status in statuses]
    rows = [[label, f"{n:,}", f"{n / counts['total']:.1%}"] for label, n in found if n]
    return _table([unit, f"{counts['total']:,}", ""], rows)


def _left_out(count: int, what: str) -> Iterator[str]:
    if count > 0:
        yield _tag("p", f"{count:,} more {what} are not plotted; --stats has them.", "note")


def _tag(name: str, text: str, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{name}{attribute}>{html.escape(text)}</{name}>"


def _table(heading: list[str], rows: Iterable[list[str]]) -> str:
    lines = ["".join(_tag("th", cell) for cell in heading)]
    lines += ["".join(_tag("td", cell) for cell in row) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>"


def _image(svg: bytes, description: str) -> str:
    data = base64.b64encode(svg).decode()
    return f'<img alt="{html.escape(description)}" src="data:image/svg+xml;base64,{data}">'
