"""The report: one HTML page that needs no other file and runs no script."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from enum import IntEnum

from streamcall.checks.kinship import KinshipRow
from streamcall.checks.row import QcRow, in_words, is_clean, is_contaminated, is_damaged
from streamcall.errors import list_names
from streamcall.genome.contigs import some_names
from streamcall.output.outcome import Outcome, label_of
from streamcall.output.reports.check_table import check_table, is_mixed_up, row_of
from streamcall.output.reports.markup import STYLE, fold, plot, table, tag
from streamcall.output.reports.relatives import kinship_section
from streamcall.output.reports.statistics import Statistics, statistics
from streamcall.pileup.pileup import BaseStatus
from streamcall.reads.filters import ReadStatus
from streamcall.summaries.summary import Document

_MOST_SAMPLES, _MOST_GROUPS = 30, 60  # that are plotted
_MOST_NOTES = 40
_FEW_SAMPLES, _FEW_GROUPS, _FEW_WARNINGS = 12, 3, 4  # more of them are folded away
_ABOUT_LIBRARIES = (
    "Points are mismatches to the reference; lines are what the profile expects of damage and "
    "errors. True variants lift the damage points a little, and lower those of quality, most at "
    "high qualities and low depth. After UDG, a methylated genome keeps its damage at CpG only."
)
_ABOUT_CHECKS = (
    "The rates of X and Y are their depth over the autosomes', so each copy gives a half. Bars are "
    "95% intervals."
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

    def close(self, outcome: Outcome) -> None:
        kinship = outcome.kinship if "kinship" in self.options.outputs else None
        self.files[0].write(page_of(statistics(outcome), kinship))


def page_of(document: Document, kinship: Sequence[KinshipRow] | None = None) -> bytes:
    """The page for a document of --stats, and the rows of --kinship."""
    names = [sample["name"] for sample in document["samples"]]
    title = f"streamcall: {', '.join(names) if len(names) < 4 else f'{len(names)} samples'}"
    body = "\n".join(_sections(document, kinship))
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width">'
        f"{tag('title', title)}<style>{STYLE}</style></head>\n"
        f"<body>{tag('h1', title)}\n{body}\n</body></html>\n"
    ).encode(errors="replace")


def _sections(document: Document, kinship: Sequence[KinshipRow] | None = None) -> Iterator[str]:
    samples = document["samples"]
    yield from (tag("p", text, "finding") for text in opening(samples))
    warnings = [tag("p", f"Warning: {text}", "warning") for text in document["warnings"]]
    yield from warnings[:_FEW_WARNINGS]
    if more := warnings[_FEW_WARNINGS:]:
        yield fold(f"More warnings ({len(more):,})", more, is_open=len(more) == 1)
    yield from check_table(samples)
    if notes := [tag("p", text, "note") for text in reasons(samples)]:
        yield fold("Why some values are unknown", notes)
    if kinship is not None:
        yield from kinship_section(kinship, {sample["name"] for sample in samples})

    yield tag("h2", "Checks")
    yield plot("molecule_plot", samples, "Damage and read lengths of all samples")
    yield plot("identity_plot", samples, "Sex and contamination of all samples")
    yield tag("p", _ABOUT_CHECKS, "note")

    heading = ["sample", "covered sites", "depth there", "theta (95% interval)", "heterozygosity"]
    heading += ["ALT share"]
    heading += ["variant SNPs", "heterozygous"] if samples[0]["calls"] else []
    yield _by_sample("Variation", heading, [*map(_overview, samples)], _ABOUT_VARIATION)
    if "imputation" in samples[0]:
        heading = ["sample", "SNPs imputed", "with reads", "expected discordance", "misfit"]
        yield _by_sample("Imputation", heading, [*map(_imputation, samples)], _ABOUT_IMPUTATION)

    yield tag("h2", "Damage, base qualities, depth and theta") + tag("p", _ABOUT_LIBRARIES, "note")
    if (step := document["window_step"]) > 1:
        yield tag("p", f"One window of theta in {step} is shown.", "note")
    yield from _details(samples)

    yield tag("h2", "Filters")
    if (repeats := document["repeat_sites"]) is not None:
        share = repeats / max(document["covered_sites"], 1)
        yield tag("p", f"{repeats:,} covered sites ({share:.2%}) lie in collapsed repeats.")
    yield _filter_counts("reads", ReadStatus, document["reads"]) + _filter_counts(
        "bases", BaseStatus, document["bases"]
    )
    yield fold(
        f"Version {document['streamcall_version']}",
        [tag("p", document["command"], "note")],
        is_open=len(samples) <= _FEW_SAMPLES,
    )


def _by_sample(title: str, heading: list[str], rows: list[list[str]], note: str) -> str:
    """A section that has a row for each sample."""
    parts = [table(heading, rows), tag("p", note, "note")]
    if len(rows) > _FEW_SAMPLES:
        parts = [fold(f"The table of all {len(rows):,} samples", parts)]
    return tag("h2", title) + "".join(parts)


def _details(samples: list[Document]) -> Iterator[str]:
    """Each sample's own plots. Those in doubt come first, as not all may be plotted."""
    ranked = sorted(samples, key=lambda one: not (is_mixed_up(one) or is_contaminated(row_of(one))))
    folds, room = [], _MOST_GROUPS
    for sample in ranked[:_MOST_SAMPLES]:
        groups = sample["read_groups"][:room]
        is_open = len(samples) == 1 and len(groups) <= _FEW_GROUPS
        folds.append(fold(sample["name"], _own_plots(sample, groups), is_open=is_open))
        if not (room := room - len(groups)):
            break
    note = left_out(len(samples) - len(folds), "samples")
    if len(folds) > _FEW_SAMPLES:
        folds = [fold(f"The plots of {len(folds)} samples, first those in doubt", folds)]
    yield from (*folds, *note)


def _own_plots(sample: Document, groups: list[Document]) -> Iterator[str]:
    for group in groups:
        name = sample["name"] + (f", read group {group['name']}" if group["name"] else "")
        yield tag("h3", name) + tag("p", group["profile"] or sample["profile"])
        yield plot("library_plot", group, f"Damage and qualities of {name}")
    yield from left_out(len(sample["read_groups"]) - len(groups), "read groups")
    if (roh := sample.get("roh")) and roh["share"] is not None:
        layout = "Runs of homozygosity hold {share:.1%} of the autosomes."
        if roh["heterozygosity_outside"] is not None:
            layout += " Outside them, heterozygosity is {heterozygosity_outside:.3g}."
        yield tag("p", layout.format_map(roh))
    yield plot("genome_plot", sample, f"Depth and theta of {sample['name']}")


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


def opening(samples: list[Document]) -> list[str]:
    """The report's first sentences: what was found, in plain words."""
    rows = [*map(row_of, samples)]
    more = [*_listed(rows), *_libraries(samples)]
    if len(rows) == 1:
        return [*more, *in_words(rows[0]).values()]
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
        *more,
        "The sex is " + ", ".join(f"{sex} in {count}" for sex, count in sexes) + ".",
        "Contamination is " + ", and ".join(words for words, count in parts.items() if count) + ".",
    ]


def _listed(rows: list[QcRow]) -> Iterator[str]:
    if math.isnan(listed := rows[0].listed_sites):
        return
    covered = sorted(row.listed_sites_covered for row in rows)
    end = f"{covered[-1]:,.0f} of the {listed:,.0f} listed SNPs."
    yield f"Reads cover {end}" if len(rows) == 1 else f"Each covers {covered[0]:,.0f} to {end}"


def _libraries(samples: list[Document]) -> Iterator[str]:
    if names := [sample["name"] for sample in samples if is_mixed_up(sample)]:
        yield f"The libraries are not all of one person in {list_names(names)}."


def reasons(samples: list[Document]) -> Iterator[str]:
    """Why each unknown is so. Samples share a line only if their notes are the same."""
    owners: dict[str, list[str]] = defaultdict(list)
    for sample in samples:
        for note in filter(None, sample["qc"]["notes"].split(" | ")):
            owners[note].append(sample["name"])
        of_libraries = (
            note for one in sample.get("libraries", ()) for note in one["notes"].split(" | ")
        )
        for note in dict.fromkeys(one for one in of_libraries if one.startswith("same_person: ")):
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
