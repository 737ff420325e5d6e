"""The header of VCF 4.2."""

import re
from collections.abc import Iterable, Sequence

from streamcall._version import __version__
from streamcall.genome.contigs import MAX_POSITION
from streamcall.support.sample_names import one_line
from streamcall.support.streams import to_bytes

REPEAT_FILTER, NOT_IMPUTED = "CollapsedRepeat", "NOT_IMPUTED"
IMPUTED_INFO = ("RAF", "INFO", NOT_IMPUTED)
_FILTER = f'##FILTER=<ID={REPEAT_FILTER},Description="Too deep and too heterozygous for one copy">'

# Number, Type and Description.
_INFO = {
    "DP": (1, "Integer", "Molecules that passed the filters"),
    "AC": ("A", "Integer", "Copies of each ALT allele in the genotypes"),
    "AN": (1, "Integer", "Alleles in the genotypes"),
    "AF": ("A", "Float", "AC over AN"),
    "ERR": (1, "Float", "Estimated rate of errors between the two alleles"),
    "PRV": (1, "Float", "Estimated frequency of heterozygotes"),
    "PVV": (1, "Float", "Estimated frequency of homozygotes for the variant"),
    "MLEAC": (1, "Integer", "Likeliest count of non-reference alleles in the samples with data"),
    "END": (1, "Integer", "The last position of the block"),
    "RAF": ("A", "Float", "ALT allele frequency in the panel of haplotypes"),
    "INFO": ("A", "Float", "IMPUTE's information score, over the samples"),
    NOT_IMPUTED: (0, "Flag", "Not in the panel, so called from the reads alone and unphased"),
}
_FORMAT = {
    "GT": (1, "String", "Genotype"),
    "DP": (1, "Integer", "Molecules that passed the filters; in a block, their median"),
    "AD": ("R", "Integer", "Molecules that give evidence for each allele"),
    "GQ": (1, "Integer", "Phred-scaled genotype quality"),
    "PL": ("G", "Integer", "Phred-scaled genotype likelihoods, no prior"),
    "GL": ("G", "Float", "Log10 genotype likelihoods, no prior"),
    "GP": ("G", "Float", "Phred-scaled genotype posteriors"),
    "AP": (4, "Integer", "Phred-scaled posteriors that A, C, G and T are present"),
    "AB": (1, "Float", "Share of REF among REF and ALT; with two ALTs, of the first among them"),
    "AI": (1, "Float", "One-sided binomial chance of an imbalance as large in a heterozygote"),
    "MIN_DP": (1, "Integer", "The lowest depth in the block"),
}
_IMPUTED_FORMAT = _FORMAT | {
    "DS": ("A", "Float", "Expected copies of each ALT allele"),
    "GP": ("G", "Float", "Genotype posteriors, as probabilities"),
}
_COLUMNS = ("#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT")


def format_header(
    facts: Iterable[tuple[str, str]],
    contigs: Iterable[tuple[str, int]],
    info: Sequence[str],
    fields: Iterable[str],
    samples: Sequence[str],
) -> bytes:
    """The whole header of a VCF. Each of the ``facts`` becomes a line ``##key=value``."""
    lines = ["##fileformat=VCFv4.2", f"##source=streamcall {__version__}"]
    for key, value in facts:
        # A value that starts with < is parsed as a list of fields, which only that of ALT is.
        plain = value if key == "ALT" else re.sub("^<", r"\\x3c", one_line(value))
        lines.append(f"##{key}={plain}")
    # A list of these lines would take 10 MB for 100,000 contigs.
    text = bytearray(to_bytes("\n".join(lines) + "\n"))
    for name, length in contigs:
        known_length = "" if length == MAX_POSITION else f",length={length}"
        text += to_bytes(f"##contig=<ID={name}{known_length}>\n")
    lines = [_FILTER]
    formats = _IMPUTED_FORMAT if NOT_IMPUTED in info else _FORMAT
    for kind, keys, definitions in (("INFO", info, _INFO), ("FORMAT", fields, formats)):
        layout = '##{}=<ID={},Number={},Type={},Description="{}">'
        lines += [layout.format(kind, key, *definitions[key]) for key in keys]
    lines.append("\t".join([*_COLUMNS, *map(one_line, samples)]))
    text += to_bytes("\n".join(lines) + "\n")
    return bytes(text)
