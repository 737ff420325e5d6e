"""The calling methods: one file each, and this table that names them. It imports no Numba."""

import importlib
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from streamcall.callers.calls import Caller


class Method(NamedTuple):
    module: str
    summary: str
    uses_prior: bool

    def load(self) -> "Caller":
        return importlib.import_module(f"{__name__}.{self.module}").call


METHODS = {
    "bayes": Method("bayes", "the genotype with the highest posterior", uses_prior=True),
    "mle": Method("mle", "the genotype with the highest likelihood", uses_prior=False),
}
