"""The k-allele method's error rates in theory, for choosing k. It imports no Numba."""

import math
from dataclasses import dataclass, field

from streamcall.errors import UsageError

DEFAULT_READS = 3


@dataclass(frozen=True)
class Experiment:
    """A depth and two rates, from which the k-allele method's errors follow in theory."""

    depth: float = field(
        default=10.0, metadata={"help": "mean depth", "metavar": "X", "parse": float}
    )
    error_rate: float = field(
        default=0.003, metadata={"help": "per base", "metavar": "X", "parse": float}
    )
    polymorphism: float = field(
        default=0.001,
        metadata={
            "help": "share of sites that differ from the reference",
            "metavar": "X",
            "parse": float,
        },
    )

    def __post_init__(self) -> None:
        if not (0 < self.depth <= 1000 and 0 < self.error_rate < 1 and 0 < self.polymorphism < 1):
            raise UsageError("give a --depth from 0 to 1000, and the two rates between 0 and 1")

    def false_positives(self, k: int) -> float:
        """The share of called variants that are k identical errors."""
        errors = (
            3 * _poisson(k, self.error_rate * self.depth) / 3**k * (1 - _fewer_than(k, self.depth))
        )
        false = (1 - self.polymorphism) * errors
        return false / (false + self.polymorphism)

    def false_negatives(self, k: int) -> float:
        """The share of variants that are missed, if two in three are heterozygous."""
        return 2 / 3 * _fewer_than(k, self.depth / 2) + _fewer_than(k, self.depth) / 3

    def table(self) -> str:
        """Both error rates for each k, as tab-separated text."""
        rows = (
            f"{k}\t{self.false_positives(k):.4g}\t{self.false_negatives(k):.4g}\n"
            for k in range(1, max(int(self.depth / 2), 6) + 1)
        )
        return "k\tfalse_positives\tfalse_negatives\n" + "".join(rows)


def _poisson(count: int, mean: float) -> float:
    return math.exp(count * math.log(mean) - mean - math.lgamma(count + 1))


def _fewer_than(count: int, mean: float) -> float:
    return sum(_poisson(fewer, mean) for fewer in range(count))
