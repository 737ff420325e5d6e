"""The report: one HTML page that needs no other file and runs no script.

All text is escaped by ``tag``, ``table`` and ``image``.
"""

import base64
import html
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from enum import IntEnum

from streamcall.checks.row import QcRow, in_words, is_clean, is_contaminated, is_damaged, percent
from streamcall.errors import warn
from streamcall.genome.contigs import some_names
from streamcall.output.outcome import label_of
from streamcall.output.reports.statistics import Statistics
from streamcall.pileup.pileup import BaseStatus
from streamcall.reads.filters import ReadStatus
from streamcall.summaries.summary import Document

_MOST_SAMPLES, _MOST_GROUPS = 30, 60  # that are plotted
_MOST_NOTES = 40
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1d2129; background: #fff;
  max-width: 960px; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h1, h2, h3 { font-weight: 600; margin: 1.2em 0 0.2em } p { margin: 0.3em 0 }
h2 { border-bottom: 1px solid #d5d9df } img { width: 100% }
table { border-collapse: collapse; margin: 0.6em 2.5em 0.6em 0; display: inline-table;
  font-size: 13.5px }
th, td { padding: 0.2em 1em 0.2em 0; text-align: right; font-variant-numeric: tabular-nums }
th { border-bottom: 1px solid #d5d9df } th, td + td { white-space: nowrap }
th:first-child, td:first-child { text-align: left; min-width: 6em }
.finding { font-size: 17px }
.note { color: #5c636e; font-size: 13px }
.warning { background: #fff4dc; border-left: 4px solid #e0a21b; padding: 0.4em 0.8em }
"""
_ABOUT_LIBRARIES = (
    "Points are mismatches to the reference; lines are what the profile expects of damage and "
    "errors. True variants lift the damage points a little, and lower those of quality, most at "
    "high qualities and low depth. After UDG, a methylated genome keeps its damage at CpG only."
)
_ABOUT_CHECKS = (
    "Depth counts uncovered sites too. The rates of X and Y are their depth over the autosomes', "
    "so each copy gives a half. Bars are 95% intervals."
)
_ABOUT_VARIATION = (
    "Theta and heterozygosity are of all sites that were taken as diploid, X among them. "
    "ALT share is that of the reads at heterozygous transversions. Below 0.5, the reads favour the "
    "reference."
)
_ABOUT_IMPUTATION = (
    "Discordance is the wrong genotypes, over those and the right ones that have an ALT. Misfit is "
    "the share of common SNPs whose reads ignore the haplotypes around them; above 2%, expect more "
    "errors than this."
)


class Page(Statistics):
    """Writes --report: the run's statistics as one HTML page."""

    def format_document(self, document: Document) -> bytes:
        names = [sample["name"] for sample in document["samples"]]
        title = f"streamcall: {', '.join(names) if len(names) < 4 else f'{len(names)} samples'}"
        body = "\n".join(_sections(document))
        return (
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width">'
            f"{tag('title', title)}<style>{_STYLE}</style></head>\n"
            f"<body>{tag('h1', title)}\n{body}\n</body></html>\n"
        ).encode(errors="replace")


def _sections(document: Document) -> Iterator[str]:
    samples = document["samples"]
    yield from (tag("p", text, "finding") for text in opening(samples))
    yield from (tag("p", f"Warning: {text}", "warning") for text in document["warnings"])
    yield tag("h2", "Checks") + check_table(samples)
    yield _plot("molecule_plot", samples, "Damage and read lengths of all samples")
    yield _plot("identity_plot", samples, "Sex and contamination of all samples")
    yield from (tag("p", text, "note") for text in (_ABOUT_CHECKS, *reasons(samples)))

    yield tag("h2", "Variation")
    heading = ["sample", "covered sites", "depth there", "theta (95% interval)", "heterozygosity"]
    heading += ["ALT share"]
    heading += ["variant SNPs", "heterozygous"] if samples[0]["calls"] else []
    yield table(heading, map(_overview, samples))
    yield tag("p", _ABOUT_VARIATION, "note")

    if "imputation" in samples[0]:
        heading = ["sample", "SNPs imputed", "with reads", "expected discordance", "misfit"]
        yield tag("h2", "Imputation") + table(heading, map(_imputation, samples))
        yield tag("p", _ABOUT_IMPUTATION, "note")

    yield tag("h2", "Damage and base qualities") + tag("p", _ABOUT_LIBRARIES, "note")
    groups = [(sample, group) for sample in samples for group in sample["read_groups"]]
    for sample, group in groups[:_MOST_GROUPS]:
        name = sample["name"] + (f", read group {group['name']}" if group["name"] else "")
        yield tag("h3", name) + tag("p", group["profile"] or sample["profile"])
        yield _plot("library_plot", group, f"Damage and qualities of {name}")
    yield from left_out(len(groups) - _MOST_GROUPS, "read groups")

    yield tag("h2", "Depth and theta")
    if (step := document["window_step"]) > 1:
        yield tag("p", f"One window in {step} is shown.", "note")
    for sample in samples[:_MOST_SAMPLES]:
        yield tag("h3", sample["name"]) if len(samples) > 1 else ""
        if (roh := sample.get("roh")) and roh["share"] is not None:
            layout = "Runs of homozygosity hold {share:.1%} of the autosomes."
            if roh["heterozygosity_outside"] is not None:
                layout += " Outside them, heterozygosity is {heterozygosity_outside:.3g}."
            yield tag("p", layout.format_map(roh))
        yield _plot("genome_plot", sample, f"Depth and theta of {sample['name']}")
    yield from left_out(len(samples) - _MOST_SAMPLES, "samples")

    yield tag("h2", "Filters")
    if (repeats := document["repeat_sites"]) is not None:
        share = repeats / max(document["covered_sites"], 1)
        yield tag("p", f"{repeats:,} covered sites ({share:.2%}) lie in collapsed repeats.")
    yield _filter_counts("reads", ReadStatus, document["reads"]) + _filter_counts(
        "bases", BaseStatus, document["bases"]
    )
    yield tag("p", f"Version {document['streamcall_version']}: {document['command']}", "note")


def _plot(name: str, data: object, description: str) -> str:
    """One of the plots as an HTML image, or a note in its place if it cannot be drawn."""
    try:
        # Matplotlib is large, so not during the pass.
        from streamcall.output.reports import plots

        with plots.style():
            return image(getattr(plots, name)(data), description)
    except Exception as error:  # whatever it is, a picture is not worth the run's tables
        problem = f'the plot "{description}" could not be drawn ({type(error).__name__}: {error})'
        warn(f"--report: {problem}; --stats has its numbers")
        return tag("p", f"Warning: {problem}.", "warning")


def _overview(sample: Document) -> list[str]:
    genome, calls = sample["genome"], sample["calls"]
    depth = "unknown" if sample["mean_depth"] is None else f"{sample['mean_depth']:.2f}"
    row = [sample["name"], f"{sample['covered_sites']:,}", depth]
    row.append(_with_interval(genome, "theta", ".3g") or "not estimated")
    row.append("" if genome["heterozygosity"] is None else f"{genome['heterozygosity']:.3g}")
    row.append(_with_interval(sample["reference_bias"], "alt_share", ".2f") or "unknown")
    return row + ([f"{calls['variants']:,}", f"{calls['heterozygous']:,}"] if calls else [])


def _imputation(sample: Document) -> list[str]:
    facts = sample["imputation"]
    counts = (f"{facts[key]:,}" for key in ("imputed_sites", "covered_sites"))
    shares = (facts[key] for key in ("expected_discordance", "misfit"))
    return [
        sample["name"],
        *counts,
        *("unknown" if one is None else f"{one:.1%}" for one in shares),
    ]


def _with_interval(numbers: Document, key: str, layout: str) -> str:
    """An estimate and its interval, or "" if it is unknown."""
    value, low, high = (
        "?" if (one := numbers[key + end]) is None else format(one, layout)
        for end in ("", "_low", "_high")
    )
    return "" if numbers[key] is None else f"{value} ({low} to {high})"


def _filter_counts(unit: str, statuses: type[IntEnum], counts: Document) -> str:
    found = [(label_of(status), counts[status.name.lower()]) for status in statuses]
    rows = [[label, f"{n:,}", f"{n / counts['total']:.1%}"] for label, n in found if n]
    return table([unit, f"{counts['total']:,}", ""], rows)


def _rows(samples: list[Document]) -> list[QcRow]:
    return [QcRow(**_with_nan(sample["qc"])) for sample in samples]


def _with_nan(numbers: Document) -> Document:
    return {key: math.nan if one is None else one for key, one in numbers.items()}


def opening(samples: list[Document]) -> list[str]:
    """The report's first sentences: what was found, in plain words."""
    rows = _rows(samples)
    if len(rows) == 1:
        return [*in_words(rows[0]).values()]
    depths = sorted(row.depth for row in rows if not math.isnan(row.depth))
    size = f"There are {len(rows)} samples"
    size += f", at depths from {depths[0]:.3g} to {depths[-1]:.3g}." if depths else "."
    sexes = Counter(row.sex for row in rows).most_common()
    dirty = [row.sample for row in rows if is_contaminated(row)]
    clean = sum(is_clean(row) and not is_contaminated(row) for row in rows)
    parts = {
        f"above 3% in {len(dirty)} ({some_names(dirty)})": len(dirty),
        f"under 5% in {clean}": clean,
        f"unclear in {len(rows) - len(dirty) - clean}": len(rows) - len(dirty) - clean,
    }
    return [
        f"{size} Ancient damage shows in {sum(map(is_damaged, rows)) or 'none'} of them.",
        "The sex is " + ", ".join(f"{sex} in {count}" for sex, count in sexes) + ".",
        "Contamination is " + ", and ".join(words for words, count in parts.items() if count) + ".",
    ]


def check_table(samples: list[Document]) -> str:
    """The HTML table of each sample's main checks."""
    heading = [
        "sample",
        "reads used",
        "depth",
        "breadth",
        "mean length",
        "5' C>T",
        "library",
        "UDG",
        "sex",
        "contamination",
    ]
    return table(heading, map(_cells, _rows(samples)))


def _cells(row: QcRow) -> list[str]:
    span = f"({percent(row.contamination_low)} to {percent(row.contamination_high)})"
    numbers = [
        (row.depth, f"{row.depth:.3g}"),
        (row.breadth, percent(row.breadth)),
        (row.mean_length, f"{row.mean_length:.0f}"),
        (row.damage_5p, percent(row.damage_5p)),
        (row.contamination, f"{percent(row.contamination)} {span}"),
    ]
    *known, contamination = ("unknown" if math.isnan(value) else text for value, text in numbers)
    return [row.sample, f"{row.reads:,}", *known, row.library, row.udg, row.sex, contamination]


def reasons(samples: list[Document]) -> Iterator[str]:
    """Why each unknown is so. Samples share a line only if their notes are the same."""
    owners: dict[str, list[str]] = defaultdict(list)
    for sample in samples:
        for note in filter(None, sample["qc"]["notes"].split(" | ")):
            owners[note].append(sample["name"])
    notes = sorted(owners, key=lambda note: -len(owners[note]))
    for note in sorted(notes[:_MOST_NOTES]):
        column, _, words = note.partition(": ")
        whose = f" ({some_names(owners[note])})" if len(samples) > 1 else ""
        yield f"{column}{whose}: {words}."
    if len(notes) > _MOST_NOTES:
        yield f"{len(notes) - _MOST_NOTES:,} more notes are in the table of `streamcall qc`."


def left_out(count: int, what: str) -> Iterator[str]:
    """A note that so many more are not plotted, if there are any."""
    if count > 0:
        yield tag("p", f"{count:,} more {what} are not plotted; --stats has them.", "note")


def tag(name: str, text: str, kind: str = "") -> str:
    """An HTML element around escaped text. ``kind`` is its class."""
    attribute = f' class="{kind}"' if kind else ""
    return f"<{name}{attribute}>{html.escape(text)}</{name}>"


def table(heading: list[str], rows: Iterable[list[str]]) -> str:
    lines = ["".join(tag("th", cell) for cell in heading)]
    lines += ["".join(tag("td", cell) for cell in row) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>"


def image(svg: bytes, description: str) -> str:
    """An HTML image that holds the SVG within itself."""
    data = base64.b64encode(svg).decode()
    return f'<img alt="{html.escape(description)}" src="data:image/svg+xml;base64,{data}">'
