"""The people of a set, from its .ind or .fam file."""

import re
from collections import Counter
from typing import NamedTuple

from streamcall.config.genotype_files import GenotypeFiles
from streamcall.errors import InputError
from streamcall.support.streams import read_text, to_bytes

IGNORED = "Ignore"  # as a population, EIGENSOFT's way to leave someone out
_PHENOTYPE = re.compile(r"[-+.\deE]+|NA|nan|Case|Control")


class People(NamedTuple):
    names: list[str]
    populations: list[str]


def read_people(files: GenotypeFiles) -> People:
    """Everybody, in the order of the genotypes."""
    path, columns = files.people, 6 if files.is_plink else 3
    rows: dict[tuple[str, ...], list[str]] = {}
    for number, line in enumerate(read_text(path).split("\n"), 1):
        line = line.strip(" \t\x1a\ufeff")
        cells = line.split()
        if len(cells) != columns and line.count("\t") == columns - 1:
            cells = [cell.strip() for cell in line.split("\t")]
        if not cells or line.startswith("#"):
            continue
        if len(cells) != columns or not (files.is_plink or len(cells[1]) == 1):
            wanted = "a name, M, F or U, and a population"
            if files.is_plink:
                wanted = "a family, a name, two parents, a sex and a phenotype"
            raise InputError(f"{path}, line {number}: is not a person; give each line {wanted}")
        key = tuple(cells[: 1 + files.is_plink])
        if key in rows:
            raise InputError(f"{path}, line {number}: has {key[-1]} a second time; rename one")
        rows[key] = cells
    if not rows:
        raise InputError(f"{path}: lists no people; get a complete copy")
    if not files.is_plink:
        return People([row[0] for row in rows.values()], [row[2] for row in rows.values()])
    uses = Counter(name for _, name in rows)
    return People(
        [name if uses[name] == 1 else f"{family}:{name}" for family, name in rows],
        # convertf numbers the families, and can put the population in the phenotype's place.
        [row[0] if _PHENOTYPE.fullmatch(row[5]) else row[5] for row in rows.values()],
    )


def eigensoft_hash(names: list[str]) -> int:
    """What the header of a packed .geno file remembers of its people and their order."""
    total = 0
    for name in names:
        own = 0
        for byte in memoryview(to_bytes(name)).cast("b"):
            own = own * 23 + byte
        total = (total * 17 ^ own) & 0xFFFFFFFF
    return total
