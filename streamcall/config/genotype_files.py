"""The three files that the prefix of --genotypes stands for."""

import itertools
import os
from typing import NamedTuple

from streamcall.config.fields import FilePath
from streamcall.errors import InputError

# The endings of the genotypes, the SNPs and the people: of EIGENSTRAT, and of PLINK.
_KINDS = (
    (".geno .tgeno .eigenstratgeno .packedancestrymapgeno", ".snp", ".ind"),
    (".bed", ".bim", ".fam"),
)
_FURTHER_ENDINGS = ("", ".txt", ".gz", ".txt.gz")


class GenotypeFiles(NamedTuple):
    genotypes: str
    snps: str
    people: str
    is_plink: bool


def genotype_files(given: FilePath) -> GenotypeFiles:
    """The set with this prefix, or with this file. EIGENSTRAT goes first, if both are whole."""
    name = os.fspath(given)
    choices = [(name, kind) for kind in _KINDS]
    choices += [
        (name.removesuffix(ending), kind)
        for kind in _KINDS
        for ending in _endings(" ".join(kind))
        if name.endswith(ending)
    ]
    lacking = []
    for prefix, kind in choices:
        found = [
            next(filter(os.path.isfile, (prefix + one for one in _endings(role))), "")
            for role in kind
        ]
        if all(found):
            return GenotypeFiles(found[0], found[1], found[2], is_plink=kind is _KINDS[1])
        if any(found):
            lacking.append(prefix + kind[found.index("")].split()[0])
    if lacking:
        raise InputError(f"{lacking[0]}: is missing; --genotypes needs all three files of a set")
    raise InputError(
        f"--genotypes: there is no {name}.geno or {name}.bed; "
        "give the prefix of .geno, .snp and .ind, or of .bed, .bim and .fam"
    )


def _endings(role: str) -> list[str]:
    return [*map("".join, itertools.product(role.split(), _FURTHER_ENDINGS))]
