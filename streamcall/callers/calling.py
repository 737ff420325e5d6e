"""The calling stage as a whole: at once on a tile, or with a prior at a window's end."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from streamcall.callers.calls import Calls, make_calls
from streamcall.callers.decisions import Context, Seeds
from streamcall.model.models import Models
from streamcall.model.priors import Priors
from streamcall.model.selection import Selection
from streamcall.model.sites import Sites
from streamcall.model.tables import Tables
from streamcall.model.theta import FREE, ThetaModel
from streamcall.model.windows import Window
from streamcall.options import Options
from streamcall.pileup.build import Pileup
from streamcall.reads.reader import Reader
from streamcall.support.hashing import hash_values


class Calling:
    def __init__(self, reader: Reader, options: Options, models: Models, theta: ThetaModel) -> None:
        self._options, self._contigs = options, reader.contigs.names
        self._decide = options.calling_method.load()
        self.selection = Selection(reader, options)
        samples = [hash_values(options.seed, name) for name in reader.samples]
        self._seeds = Seeds(np.empty(0, np.int64), np.array(samples))
        self._priors = None
        if kind := options.chosen_prior:
            theta = theta._replace(theta=FREE if options.theta is None else options.theta)
            self._priors = Priors(kind, theta, models.variation, options.default_theta)
        # A genotype with less than this share of the reference's likelihood cannot be called. Under
        # the theta prior that holds up to base frequencies 5,000 times apart.
        self.margin = 1e-4 if kind == "theta" else 0.5
        if not options.calling_method.weighs_likelihoods:
            self.margin = 0.0

    def at_once(self, sites: Sites, pileup: Pileup, tables: Tables) -> Calls | None:
        """None if the method must wait for its prior."""
        if self._priors:
            return None
        return self._call(
            sites, Context(self._options, self._current_seeds(), None, pileup, tables)
        )

    def jobs(self, step: Window | Calls) -> Iterator[Callable[[], Calls]]:
        """What the workers must do to turn a step into calls."""
        if isinstance(step, Calls):
            yield lambda: step
        elif self._priors and step.held:
            priors = [
                self._priors.for_window(step, column) for column in range(len(step.summaries))
            ]
            context = Context(self._options, self._current_seeds(), np.array(priors))
            while step.held:
                yield partial(self._call, step.held.pop(0), context)

    def _call(self, sites: Sites, context: Context) -> Calls:
        return make_calls(sites, self._decide(sites, context), self._options)

    def _current_seeds(self) -> Seeds:
        seeds = self._seeds
        if more := [
            hash_values(self._options.seed, name) for name in self._contigs[len(seeds.contigs) :]
        ]:
            seeds = self._seeds = seeds._replace(contigs=np.append(seeds.contigs, more))
        return seeds
