"""`streamcall mapq`. The engine is imported only once the arguments have passed."""

import sys
import time
from pathlib import Path
from typing import Any

from streamcall.conflicts import refuse_overwriting
from streamcall.errors import UsageError
from streamcall.options import Options

OPTIONS = ("reference", "profile", "pmd", "recal", "threads", "buffer_size")


def mapq(given: dict[str, Any], command_line: str) -> None:
    started = time.perf_counter()
    reads, output, quiet = given.pop("input"), given.pop("output"), given.pop("quiet")
    options = Options(**given)
    if reads == "-" and (sys.stdin is None or sys.stdin.isatty()):
        raise UsageError("no input; name a file or pipe reads in, and see `streamcall mapq --help`")
    path = None if output in (None, "-") else Path(output)
    if path and path.suffix.lower() == ".cram":
        raise UsageError(f"{path}: CRAM is not written; pipe the SAM into `samtools view -C`")
    refuse_overwriting(options, [reads], [output] if path else [])

    from streamcall.mapq.run import recompute_mapq
    from streamcall.mapq.summary import summary_text

    totals = recompute_mapq(reads, path, options, command_line)
    if not quiet:
        print(summary_text(totals, time.perf_counter() - started), file=sys.stderr)
