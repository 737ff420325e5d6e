"""`streamcall atlas`: its help and its entry point. The engine is imported once the keys pass."""

import warnings

from streamcall.cli.atlas.translation import Translation, read_words
from streamcall.config.conflicts import refuse_overwriting
from streamcall.errors import StreamcallError, warn

HELP = """\
usage: streamcall atlas task=TASK bam=FILE [KEY=VALUE ...] [FLAG ...]
       streamcall atlas TASK --bam FILE [--KEY VALUE ...] [--FLAG ...]

Run ATLAS's command lines, with its default filters and file names.

tasks, and what they write in the first spelling:
  call            OUT_MaximumLikelihood.vcf.gz, or another name for another method:
                  MLE, Bayesian, allelePresence, randomBase, majorityBase, gVCF
  theta           OUT_theta_estimates.txt.gz
  PMD             OUT_PMD_input_Empiric.txt and OUT_PMD_input_Exponential.txt, for pmdFile
  recal           OUT_recalibrationEM.txt, for recal
  estimateErrors  OUT_RGInfo.json, for RGInfo

OUT is the key out, or else the BAM's path without its extension. A key that would change the
result and is not supported is refused; docs/reference/atlas.md lists the keys.

examples:
  streamcall atlas task=PMD bam=x.bam fasta=ref.fa
  streamcall atlas task=call method=MLE bam=x.bam fasta=ref.fa pmdFile=x_PMD_input_Empiric.txt
  streamcall atlas estimateErrors --bam x.bam --fasta ref.fa
  streamcall atlas call --bam x.bam --fasta ref.fa --RGInfo x_RGInfo.json --printAll
"""


def run_atlas(words: list[str], command_line: str) -> None:
    """Translate one of ATLAS's command lines and run it. Messages name ATLAS's keys."""
    if {"-h", "--help"} & set(words):
        print(HELP, end="")
        return
    translation = Translation(read_words(words))
    show = warnings.showwarning
    warnings.showwarning = lambda message, *more, **named: show(
        translation.reworded(str(message)), *more, **named
    )
    try:
        job = translation.job()
        refuse_overwriting(job.options, [job.bam], list(map(str, job.outputs)))
        for warning in job.warnings:
            warn(warning)
        from streamcall.cli.atlas.tasks import run_job

        run_job(job, command_line)
    except StreamcallError as error:
        raise type(error)(translation.reworded(str(error))) from None
    finally:
        warnings.showwarning = show
