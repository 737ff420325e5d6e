"""The site frequency spectrum, as realSFS writes it: one line of expected numbers of sites."""

import numpy as np

from streamcall.diversity.spectrum import fit_spectrum, fold
from streamcall.errors import list_names, warn
from streamcall.output.outcome import Outcome
from streamcall.output.writer import Writer
from streamcall.summaries.ancestor_fit import AncestorFit
from streamcall.summaries.theta import QuietTheta
from streamcall.summaries.tracks.allele_counts import NO_SITES, AlleleCounts

# Reads of a sample, for each site of the spectrum. The first is also the least of all together.
_SAFE_DEPTH, _LEAST_DEPTH = 2, 0.1


class Sfs(Writer):
    """Writes --sfs: the spectrum that is fitted to all sites, folded without --ancestral."""

    summaries = (AlleleCounts, QuietTheta, AncestorFit)

    def close(self, outcome: Outcome) -> None:
        outcome.summaries[AncestorFit].check()
        counts, theta = outcome.summaries[AlleleCounts], outcome.summaries[QuietTheta]
        assert counts.bins
        sites, spectrum = counts.bins.sites, np.full(2 * len(theta.histograms) + 1, np.nan)
        if cause := self._why_unknown(theta, sites):
            warn(f"the spectrum is unknown, as {cause}")
        else:
            if doubt := self._doubt(theta, sites):
                warn(f"the spectrum is unsure: {doubt}")
            # A fit that is folded forgets which allele is the reference's, and so mistakes errors.
            is_folded = self.options.ancestral is None
            spectrum = fit_spectrum(*counts.bins.rows(), folded=is_folded and counts.is_as_angsd)
            spectrum = fold(spectrum) if is_folded else spectrum
        line = " ".join(f"{number:.6f}" for number in spectrum).replace("nan", "NaN")
        self.files[0].write(line.encode() + b"\n")

    def _why_unknown(self, theta: QuietTheta, sites: int) -> str | None:
        if not sites:
            return NO_SITES
        if len(theta.histograms) == 1:  # then the spectrum is heterozygosity
            return theta.why_unknown(0)
        if sum(one.bases for one in theta.histograms) < _SAFE_DEPTH * sites:
            return f"all samples together have under {_SAFE_DEPTH}x; give more reads"
        thin = self._samples_under(theta, _LEAST_DEPTH * sites)
        return thin and f"the depth is under {_LEAST_DEPTH}x in {thin}; leave out such samples"

    def _doubt(self, theta: QuietTheta, sites: int) -> str:
        if len(theta.histograms) == 1:
            return theta.doubt(0)
        pairs = zip(self.samples, theta.histograms, strict=True)
        if not self.options.targets and (
            piled := [name for name, one in pairs if one.looks_captured]
        ):
            return (
                f"the reads lie in piles in {list_names(piled)}, as after capture, and captured "
                "SNPs are chosen for varying"
            )
        thin = self._samples_under(theta, _SAFE_DEPTH * sites)
        return thin and (
            f"with under {_SAFE_DEPTH}x in {thin}, neighbouring counts are hard to tell apart; "
            "trust only sums over many, or leave out such samples"
        )

    def _samples_under(self, theta: QuietTheta, bases: float) -> str:
        pairs = zip(self.samples, theta.histograms, strict=True)
        return list_names([name for name, histogram in pairs if histogram.bases < bases])
