"""Choose the kind of pass by what the inputs hold."""

from collections.abc import Sequence

from streamcall.config.options import Options
from streamcall.gvcf.recognise import files_of_variants
from streamcall.pipeline.base_run import BaseRun
from streamcall.pipeline.run import Run
from streamcall.reads.formats.source import Input, as_inputs


def run_for_calls(inputs: Input | Sequence[Input], options: Options) -> BaseRun:
    if paths := files_of_variants(as_inputs(inputs)):
        from streamcall.pipeline.stored_run import StoredRun

        return StoredRun(paths, options)
    return Run(inputs, options, use_md=True)
