"""MultiQC's custom content: columns for its table of general statistics."""

from collections.abc import Container

from streamcall.output.reports.statistics import Statistics
from streamcall.summaries.summary import Document

# Key: title, description and format.
_COLUMNS = {
    "genome_depth": ("Depth", "Mean depth, uncovered sites included", "{:,.3f}"),
    "covered_sites": ("Covered sites", "Sites with at least one usable base", "{:,.0f}"),
    "heterozygosity": ("Heterozygosity", "Heterozygotes per site of the autosomes", "{:.2e}"),
    "damage": ("5' C>T %", "Percent of Cs at a molecule's 5' end that read as T", "{:.1f}"),
    "variants": ("Variants", "SNPs called other than the reference", "{:,.0f}"),
    "sex": ("Sex", "Karyotype, from the depth of the sex chromosomes", "{}"),
    "contamination": ("Contamination %", "Percent of nuclear reads from someone else", "{:.1f}"),
    "contamination_high": ("Contamination at most %", "The top of its 95% interval", "{:.1f}"),
    "contamination_method": ("Judged from", "Damage alone shows only modern contaminants", "{}"),
    # Programs know this key from the first release, so it keeps its meaning.
    "depth": ("Depth where covered", "Mean depth of the covered sites", "{:,.2f}"),
    "listed_sites_covered": ("Listed SNPs", "Sites of --alleles with a usable base", "{:,.0f}"),
    "endogenous": ("Endogenous %", "Percent of all reads that mapped", "{:.1f}"),
    "molecules": ("Molecules", "Distinct molecules that were sequenced", "{:,.0f}"),
    "molecules_2x": ("Molecules at 2x", "Those that twice the sequencing would give", "{:,.0f}"),
    "same_person": ("Same person", "Whether a library matches its sample's others", "{}"),
}


class MultiQc(Statistics):
    """Writes --multiqc: a few numbers of each sample, as MultiQC's custom content."""

    def format_document(self, document: Document) -> bytes:
        return super().format_document(_custom_content(document))


def _custom_content(document: Document) -> Document:
    """The statistics as custom content. MultiQC merges files that share an id into one table."""
    columns = [
        {key: dict(zip(("title", "description", "format"), about, strict=True))}
        for key, about in _COLUMNS.items()
    ]
    return {
        "id": "streamcall",
        "section_name": "streamcall",
        "plot_type": "generalstats",
        "headers": columns,
        "pconfig": columns,  # where older versions look for them
        "data": _rows(document["samples"]),
    }


def library_name(sample: str, library: str, taken: Container[str]) -> str:
    """A library's name in MultiQC, which sorts it under its sample's."""
    name = f"{sample} - {library.replace('/', '_')}"  # it would cut off all before a slash
    while name in taken:
        name += "'"
    return name


def _rows(samples: list[Document]) -> dict[str, Document]:
    """The rows of the samples and of their libraries, by name."""
    rows = {sample["name"]: _of_checks(sample["qc"]) | _of_sample(sample) for sample in samples}
    for sample in samples:
        for library in sample["libraries"]:
            name = library_name(sample["name"], library["library_id"], rows)
            rows[name] = _of_checks(library) | {"same_person": library["same_person"]}
    return {
        name: {key: row[key] for key in _COLUMNS if row.get(key) is not None}
        for name, row in rows.items()
    }


def _of_checks(checks: Document) -> Document:
    """The columns that come from a sample's or a library's row of `qc`."""
    same = ("heterozygosity", "listed_sites_covered", "molecules", "molecules_2x")
    shares = ("contamination", "contamination_high", "endogenous")
    return {
        **{key: checks[key] for key in same},
        **{key: _percent(checks[key]) for key in shares},
        "genome_depth": checks["depth"],
        "damage": _percent(checks["damage_5p"]),
        "sex": None if checks["sex"] == "unknown" else checks["sex"],
        "contamination_method": None
        if checks["contamination"] is None
        else checks["contamination_method"],
    }


def _of_sample(sample: Document) -> Document:
    ends = [group["damage"]["five_prime"]["C>T"] for group in sample["read_groups"]]
    bases = sum(end["bases"][0] for end in ends)
    damaged = sum(end["bases"][0] * (end["observed"][0] or 0) for end in ends)
    return {
        "covered_sites": sample["covered_sites"],
        "damage": _percent(damaged / bases) if bases else None,
        "variants": sample["calls"] and sample["calls"]["variants"],
        "depth": sample["mean_depth"],
    }


def _percent(share: float | None) -> float | None:
    return share and round(100 * share, 3)
