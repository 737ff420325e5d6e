"""The report: one HTML page that needs no other file and runs no script."""

from collections.abc import Iterator
from enum import IntEnum
from types import ModuleType

from streamcall.output.outcome import label_of
from streamcall.output.reports.html import image, left_out, table, tag
from streamcall.output.reports.opening import check_table, opening, reasons
from streamcall.output.reports.statistics import Statistics
from streamcall.pileup.pileup import BaseStatus
from streamcall.reads.filters import ReadStatus
from streamcall.summaries.summary import Document

_MOST_SAMPLES, _MOST_GROUPS = 30, 60  # that are plotted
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
_ABOUT_ALT_SHARE = (
    "ALT share is that of the reads at heterozygous transversions. Below 0.5, the reads favour the "
    "reference."
)


class Page(Statistics):
    def format_document(self, document: Document) -> bytes:
        # Matplotlib is large, so not during the pass.
        from streamcall.output.reports import check_plots, plots

        names = [sample["name"] for sample in document["samples"]]
        title = f"streamcall: {', '.join(names) if len(names) < 4 else f'{len(names)} samples'}"
        with plots.style():
            body = "\n".join(_sections(document, plots, check_plots))
        return (
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width">'
            f"{tag('title', title)}<style>{_STYLE}</style></head>\n"
            f"<body>{tag('h1', title)}\n{body}\n</body></html>\n"
        ).encode(errors="replace")


def _sections(document: Document, plots: ModuleType, check_plots: ModuleType) -> Iterator[str]:
    samples = document["samples"]
    yield from (tag("p", text, "finding") for text in opening(samples))
    yield from (tag("p", f"Warning: {text}", "warning") for text in document["warnings"])
    yield tag("h2", "Checks") + check_table(samples)
    yield image(check_plots.molecule_plot(samples), "Damage and read lengths of all samples")
    yield image(check_plots.identity_plot(samples), "Sex and contamination of all samples")
    yield from (tag("p", text, "note") for text in (_ABOUT_CHECKS, *reasons(samples)))

    yield tag("h2", "Variation")
    heading = ["sample", "covered sites", "depth there", "theta (95% interval)", "heterozygosity"]
    heading += ["ALT share"]
    heading += ["variants", "heterozygous"] if samples[0]["calls"] else []
    yield table(heading, map(_overview, samples))
    yield tag("p", _ABOUT_ALT_SHARE, "note")

    yield tag("h2", "Damage and base qualities") + tag("p", _ABOUT_LIBRARIES, "note")
    groups = [(sample, group) for sample in samples for group in sample["read_groups"]]
    for sample, group in groups[:_MOST_GROUPS]:
        name = sample["name"] + (f", read group {group['name']}" if group["name"] else "")
        yield tag("h3", name) + tag("p", group["profile"] or sample["profile"])
        yield image(plots.library_plot(group), f"Damage and qualities of {name}")
    yield from left_out(len(groups) - _MOST_GROUPS, "read groups")

    yield tag("h2", "Depth and theta")
    if (step := document["window_step"]) > 1:
        yield tag("p", f"One window in {step} is shown.", "note")
    for sample in samples[:_MOST_SAMPLES]:
        yield tag("h3", sample["name"]) if len(samples) > 1 else ""
        if (roh := sample.get("roh")) and roh["share"] is not None:
            layout = "Runs of homozygosity hold {share:.1%} of the autosomes. "
            layout += "Outside them, heterozygosity is {heterozygosity_outside:.3g}."
            yield tag("p", layout.format_map(roh))
        yield image(plots.genome_plot(sample), f"Depth and theta of {sample['name']}")
    yield from left_out(len(samples) - _MOST_SAMPLES, "samples")

    yield tag("h2", "Filters")
    if (repeats := document["repeat_sites"]) is not None:
        share = repeats / max(document["covered_sites"], 1)
        yield tag("p", f"{repeats:,} covered sites ({share:.2%}) lie in collapsed repeats.")
    yield _filter_counts("reads", ReadStatus, document["reads"]) + _filter_counts(
        "bases", BaseStatus, document["bases"]
    )
    yield tag("p", f"Version {document['streamcall_version']}: {document['command']}", "note")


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
    return table([unit, f"{counts['total']:,}", ""], rows)
