"""Files in the layouts of DamageProfiler, MtNucRatio and Sex.DetERRmine, which MultiQC plots."""

import contextlib
import itertools
import json
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from streamcall._version import __version__
from streamcall.checks.findings import Findings
from streamcall.config.options import Options
from streamcall.errors import UsageError
from streamcall.genome.chromosomes import MITOCHONDRION
from streamcall.genome.genome import Genome
from streamcall.genome.stretches import PLASTID
from streamcall.model.damage import C_TO_T, G_TO_A
from streamcall.model.library import FIVE_PRIME, THREE_PRIME
from streamcall.output.destination import write_text
from streamcall.output.ordered_file import OrderedFile
from streamcall.output.outcome import Outcome
from streamcall.output.reports.multiqc import library_name
from streamcall.output.reports.statistics import for_json
from streamcall.output.writer import Writer
from streamcall.summaries.coverage import Coverage
from streamcall.summaries.damage import ObservedDamage
from streamcall.summaries.read_counts import ReadCounts
from streamcall.summaries.summary import Document
from streamcall.support.files import Drafts
from streamcall.support.sample_names import file_names

_TOOL = {"tool_name": "streamcall", "version": __version__}
_KINDS, _OF_SEXES = ("dmgprof", "mtnuc"), "sexdeterrmine.json"


class MultiQcTables(Writer):
    """Writes the folder of --multiqc-tables.

    MultiQC fails on a null, so a sample is left out of each file that it lacks a number for.
    """

    summaries = (ReadCounts, Coverage, ObservedDamage)

    def __init__(
        self, files: list[OrderedFile], genome: Genome, samples: list[str], options: Options
    ) -> None:
        super().__init__(files, genome, samples, options)
        self._folder = Path(options.outputs["multiqc_tables"])
        if self._folder.exists() and not self._folder.is_dir():
            raise UsageError(f"{self._folder}: is a file; give --multiqc-tables a folder")
        self._names = {kind: file_names(samples, f".{kind}.json") for kind in _KINDS}

    def add_files(self, drafts: Drafts) -> None:
        self._drafts = drafts
        drafts.add_folder(self._folder)
        for name in itertools.chain([_OF_SEXES], *self._names.values()):
            drafts.inputs.refuse(self._folder / name)

    def close(self, outcome: Outcome) -> None:
        self._drafts.add_folder(self._folder)  # again, in case another run has taken it away
        for found in outcome.findings:
            about = {"metadata": _TOOL | {"sample_name": found.name}}
            documents = {kind: about | document for kind, document in _of_sample(found)}
            for kind in _KINDS:
                self._write(self._names[kind][found.index], documents.get(kind))
        sexes = {one.name: rates for one in outcome.findings if (rates := _sex(one))}
        for found in outcome.findings:
            for library, own in found.of_libraries.items() if found.libraries else ():
                if rates := _sex(own):
                    sexes[library_name(found.name, library.name, sexes)] = rates
        if (name := "Metadata") in sexes:  # the format has taken that name
            while name in sexes:
                name = f"sample {name}"
            sexes[name] = sexes["Metadata"]
        self._write(_OF_SEXES, sexes | {"Metadata": _TOOL} if sexes else None)

    def _write(self, name: str, document: Document | None) -> None:
        """Write a file. Without a ``document``, remove an earlier run's for the same samples."""
        path = self._folder / name
        if document:
            text = json.dumps(for_json(document), indent=1) + "\n"
            write_text([text.encode()], path, self._drafts)
        elif not _samples_in(path).isdisjoint(self.samples):
            self._drafts.outdates(path)


def _samples_in(path: Path) -> set[str]:
    """The samples that a file describes, if streamcall wrote it."""
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
        document = json.loads(path.read_bytes()) if path.is_file() else {}
        about = document["Metadata" if path.name == _OF_SEXES else "metadata"]
        if about["tool_name"] == _TOOL["tool_name"]:
            return {*document} if path.name == _OF_SEXES else {about["sample_name"]}
    return set()


def _of_sample(found: Findings) -> Iterator[tuple[str, Document]]:
    reads = found.summaries[ReadCounts]
    if not reads.used(found.index):
        return
    lengths = reads.lengths(found.index)
    curves = found.summaries[ObservedDamage].total.curves(found.index)
    five, three = curves[FIVE_PRIME, C_TO_T], curves[THREE_PRIME, G_TO_A]
    if not np.isnan([five[0], three[0], lengths.median]).any():
        forward, reverse = (
            {str(length): own[length] for length in np.flatnonzero(own)}
            for own in reads.by_length[found.index]
        )
        yield (
            "dmgprof",
            {
                "dmg_5p": five[np.isfinite(five).cumprod() > 0],
                "dmg_3p": three[np.isfinite(three).cumprod() > 0],
                "lendist_fw": forward,
                "lendist_rv": reverse,
                "summary_stats": {
                    "mean_readlength": lengths.mean,
                    "median": lengths.median,
                    "std": lengths.deviation,
                },
            },
        )
    coverage = found.summaries[Coverage]
    depths, kinds = coverage.everywhere(found.index), coverage.stretches.kinds
    own, nuclear = kinds == MITOCHONDRION, ~np.isin(kinds, [MITOCHONDRION, PLASTID])
    if depths.sites[own].any() and depths.depth(nuclear) > 0:
        share = depths.bases[own].sum() / depths.bases.sum()
        mitochondrial = round(share * reads.used(found.index))
        metrics = {
            "mt_cov_avg": depths.depth(own),
            "nuc_cov_avg": depths.depth(nuclear),
            "mt_nuc_ratio": depths.depth(own) / depths.depth(nuclear),
            "mtreads": mitochondrial,
            "nucreads": reads.used(found.index) - mitochondrial,
        }
        yield "mtnuc", {"metrics": metrics}


def _sex(found: Findings) -> Document | None:
    _, _, autosomes, x, y = rates = found.sex.rates
    (x_rate, x_error), (y_rate, y_error) = rates.of(x), rates.of(y)
    if math.isnan(x_rate + y_rate):
        return None
    sites = {"Snps Autosomal": autosomes.sites, "XSnps": x.sites, "YSnps": y.sites}
    reads = {"NR Aut": autosomes.reads, "NrX": x.reads, "NrY": y.reads}
    counts = {key: round(value) for key, value in (sites | reads).items()}
    return counts | {"RateX": x_rate, "RateY": y_rate, "RateErrX": x_error, "RateErrY": y_error}
