"""MultiQC's custom content: columns for its table of general statistics."""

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
        "data": {sample["name"]: _row(sample) for sample in document["samples"]},
    }


def _row(sample: Document) -> Document:
    ends = [group["damage"]["five_prime"]["C>T"] for group in sample["read_groups"]]
    bases = sum(end["bases"][0] for end in ends)
    damaged = sum(end["bases"][0] * (end["observed"][0] or 0) for end in ends)
    checks = sample["qc"]
    values = (
        checks["depth"],
        sample["covered_sites"],
        checks["heterozygosity"],
        round(100 * damaged / bases, 3) if bases else None,
        sample["calls"] and sample["calls"]["variants"],
        None if checks["sex"] == "unknown" else checks["sex"],
        checks["contamination"] and round(100 * checks["contamination"], 3),
        checks["contamination_high"] and round(100 * checks["contamination_high"], 3),
        None if checks["contamination"] is None else checks["contamination_method"],
        sample["mean_depth"],
    )
    return {key: value for key, value in zip(_COLUMNS, values, strict=True) if value is not None}
