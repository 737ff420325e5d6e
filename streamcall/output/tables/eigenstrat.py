"""EIGENSTRAT, for ADMIXTOOLS and smartpca."""

import numpy as np

from streamcall.callers.calls import Calls
from streamcall.errors import warn
from streamcall.output.tables.rows import People, TableFile, first_allele_counts
from streamcall.output.tables.site_file import site_rows
from streamcall.support.formatting import NEWLINE
from streamcall.support.streams import to_bytes

_GENO_DIGITS = np.frombuffer(b"0129", np.uint8)
_LONGEST_EIGENSTRAT_NAME = 39


def files(prefix: str, people: People) -> list[TableFile]:
    samples, sexes, groups = people.samples, people.ploidy.sexes, people.groups
    if any(len(name) > _LONGEST_EIGENSTRAT_NAME for name in samples + groups):
        warn(f"EIGENSOFT takes names of at most {_LONGEST_EIGENSTRAT_NAME} letters; use --sample")
    rows = zip(samples, (sex if sex in ("M", "F") else "U" for sex in sexes), groups, strict=True)
    return [
        TableFile(f"{prefix}.ind", to_bytes("".join("\t".join(row) + "\n" for row in rows))),
        TableFile(f"{prefix}.snp", b"", lambda calls, names: site_rows(calls, names, "snp")),
        TableFile(f"{prefix}.geno", b"", lambda calls, _: _geno_rows(calls)),
    ]


def _geno_rows(calls: Calls) -> bytes:
    digits = _GENO_DIGITS[first_allele_counts(calls)]
    return np.pad(digits, ((0, 0), (0, 1)), constant_values=NEWLINE).tobytes()
