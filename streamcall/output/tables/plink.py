"""PLINK 1's binary files."""

import numpy as np

from streamcall.callers.calls import Calls
from streamcall.output.tables.rows import People, TableFile, first_allele_counts
from streamcall.output.tables.site_file import site_rows
from streamcall.support.streams import to_bytes

_BED_CODES = np.array([0b11, 0b10, 0b00, 0b01], np.uint8)
_BED_MAGIC = bytes([0x6C, 0x1B, 0x01])


def files(prefix: str, people: People) -> list[TableFile]:
    samples, sexes, groups = people.samples, people.ploidy.sexes, people.groups
    rows = zip(groups, samples, ({"M": 1, "F": 2}.get(sex, 0) for sex in sexes), strict=True)
    return [
        TableFile(
            f"{prefix}.fam",
            to_bytes("".join("{}\t{}\t0\t0\t{}\t-9\n".format(*row) for row in rows)),
        ),
        TableFile(f"{prefix}.bim", b"", lambda calls, names: site_rows(calls, names, "bim")),
        TableFile(f"{prefix}.bed", _BED_MAGIC, lambda calls, _: _bed_rows(calls)),
    ]


def _bed_rows(calls: Calls) -> bytes:
    codes = _BED_CODES[first_allele_counts(calls)]
    codes = np.pad(codes, ((0, 0), (0, -codes.shape[1] % 4)))
    return (
        codes[:, ::4] | codes[:, 1::4] << 2 | codes[:, 2::4] << 4 | codes[:, 3::4] << 6
    ).tobytes()
