"""The calling methods: one file each, and this table that names them. It imports no Numba."""

import importlib
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from streamcall.callers.decisions import Caller


class Method(NamedTuple):
    module: str
    summary: str
    fields: str = "GT DP AD GQ PL"  # of FORMAT, by default
    more_fields: str = "GL AB AI"  # that may be asked for
    prior: str | None = None  # the default, if it takes one; it is then called a window at a time
    draws_one_allele: bool = False
    weighs_likelihoods: bool = True  # else any base but the reference may make a variant

    def load(self) -> "Caller":
        return importlib.import_module(f"{__name__}.{self.module}").decide


_BY_COUNT = Method("", "", "GT DP AD", "", draws_one_allele=True, weighs_likelihoods=False)

METHODS = {
    "bayes": Method(
        "bayes", "the highest posterior", more_fields="GL GP AP AB AI", prior="reference"
    ),
    "mle": Method("mle", "the highest likelihood"),
    "allele-presence": Method(
        "allele_presence",
        "the allele likeliest to be present",
        "GT DP AD GQ",
        "AP",
        prior="theta",
        draws_one_allele=True,
        weighs_likelihoods=False,
    ),
    "random-base": _BY_COUNT._replace(module="random_base", summary="one base at random"),
    "majority-base": _BY_COUNT._replace(module="majority_base", summary="the commonest base"),
}
