"""Each sample's population, from --population and --samples."""

import os
from collections.abc import Sequence

from streamcall.config.options import Options
from streamcall.errors import UsageError, list_names, warn
from streamcall.genome.sheet_values import with_sheet


def given_populations(options: Options, samples: Sequence[str]) -> dict[str, str]:
    """The population of each sample that has one."""
    if isinstance(options.population, str):
        given = _from_text(options.population, samples)
    elif options.population is not None:
        given = options.population.values("population", samples, str)
        if not given:
            raise UsageError(f"population=: has none of the samples ({list_names(samples)})")
    else:
        given = {}
    given = with_sheet(given, options.sheet, "population", samples, str)
    return {one: label for one in samples if (label := given.get(one, given.get("")))}


def _from_text(text: str, samples: Sequence[str]) -> dict[str, str]:
    """One label for all, or SAMPLE=LABEL for some. The label of the rest goes under ""."""
    if "=" not in text.lstrip("= "):
        if "." in text and os.path.isfile(text):
            warn(f"--population: {text} is taken for a label; to read that table, use --samples")
        return {"": text}
    if "," not in text and (name := text.rpartition("=")[0].strip()) not in samples:
        warn(f"--population: no sample is called {name}, so {text} is the label of all")
        return {"": text}
    given: dict[str, str] = {}
    for entry in filter(str.strip, text.split(",")):
        sample, _, label = (part.strip() for part in entry.rpartition("="))
        if sample and sample not in samples:
            raise UsageError(
                f"--population: no sample {sample!r} among {list_names(samples)}; "
                "write SAMPLE=NAME,SAMPLE=NAME, or one name without ="
            )
        if not label or given.setdefault(sample, label) != label:
            raise UsageError(f"--population: give {sample or 'the other samples'} one population")
    return given
