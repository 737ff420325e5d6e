"""Each sample's share of reads from someone else, as --contamination and --samples give it."""

import math
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from streamcall.config.option_sets import MOST_CONTAMINATION
from streamcall.config.options import Options
from streamcall.errors import warn
from streamcall.genome.contigs import some_names
from streamcall.genome.genome import Genome
from streamcall.genome.sheet_values import with_sheet


class Shares(NamedTuple):
    """One sample's shares of reads from someone else."""

    main: float  # of the nuclear genome, or of the organelles if the run has nothing else
    of_organelles: float


def given_shares(options: Options, samples: Sequence[str], genome: Genome) -> list[Shares]:
    """Each sample's contamination, from a number or a table. It is 0 where none is known.

    Organelles take the table's contamination_mt, or failing that the nuclear share.
    """
    if not options.allows_contamination:
        return [Shares(0.0, 0.0)] * len(samples)
    nuclear = stated_shares(options, samples)
    of_mt = stated_shares(options, samples, "contamination_mt") if genome.has_organelles else {}
    table, shares = options.table("contamination"), {}
    if table:
        known = table.rows_of(samples).keys() | nuclear.keys()
        if lacking := [sample for sample in samples if sample not in known]:
            raise table.error(
                f"{table.name}: has no row for {some_names(lacking)}; add one, or name a lone "
                "sample with --sample"
            )
    for sample in samples:
        main = nuclear.get(sample, nuclear.get("", math.nan))
        own = of_mt.get(sample, main)
        shares[sample] = Shares(main if genome.has_nucleus else own, own)
    if source := table or options.sheet:
        _warn_of_unknown(shares, source.name)
    # A sheet may be given for its names alone, and its shares may be those of all reads.
    is_filtered = options.min_pmds is not None and options.contamination is None
    if source and is_filtered and any(nuclear.values()):
        warn(
            f"{source.name}: its contamination is allowed for in the reads that pass --min-pmds; "
            "unless it was measured with that filter, take the column out"
        )
    return [Shares(*(0.0 if math.isnan(one) else one for one in shares[name])) for name in samples]


def stated_shares(
    options: Options, samples: Sequence[str], column: str = "contamination"
) -> dict[str, float]:
    """The shares that are given: by sample, and under "" for all the rest."""
    given: dict[str, float] = {}
    if table := options.table("contamination"):
        given = table.values(column, samples, _share)
    elif isinstance(options.contamination, float) and column == "contamination":
        given = {"": options.contamination}
    return with_sheet(given, options.sheet, column, samples, _share)


def as_number(text: str) -> float:
    """A cell's number, which may have a decimal comma or a percent sign. NaN if it is none."""
    try:
        number = Decimal(text.removesuffix("%").replace(",", "."))
        # In decimals, so that 2.9% is exactly 0.029.
        return float(number.scaleb(-2) if text.endswith("%") else number)
    except (ValueError, ArithmeticError):
        return math.nan


def _share(text: str) -> float:
    if not 0 <= (share := as_number(text)) <= MOST_CONTAMINATION:
        raise ValueError(
            f"is no share of reads; write one from 0 to {MOST_CONTAMINATION}, or one with %"
        )
    return share


def _warn_of_unknown(shares: dict[str, Shares], source: str) -> None:
    unknown = [sample for sample, own in shares.items() if math.isnan(own.main)]
    if wholly := [sample for sample in unknown if math.isnan(shares[sample].of_organelles)]:
        warn(f"{source}: the contamination of {some_names(wholly)} is unknown, so none is assumed")
    if partly := [sample for sample in unknown if sample not in wholly]:
        warn(
            f"{source}: the nuclear contamination of {some_names(partly)} is unknown, so only "
            "organelles are allowed any, by contamination_mt"
        )
