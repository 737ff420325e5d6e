"""Formats with a row for each SNP: one file each, and this table. It imports no Numba."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from streamcall.output.tables.rows import People, TableFile

# Each has an option of its name, to whose value it adds these endings.
TABLES = {
    "eigenstrat": (".geno", ".snp", ".ind"),
    "plink": (".bed", ".bim", ".fam"),
    "beagle": ("",),
}


def files_of(table: str, path: str, people: "People") -> list["TableFile"]:
    return importlib.import_module(f"{__name__}.{table}").files(path, people)
