"""What `streamcall workflow` is given. The command line imports this, so it needs no NumPy."""

from typing import Any, NamedTuple


class Job(NamedTuple):
    """What the workflow computes: the inputs, options and output of one pass."""

    inputs: list[str]
    options: dict[str, Any]
    output: str
    command: str


class Execution(NamedTuple):
    """Where the workflow runs, and in what pieces. None of it changes a record."""

    executor: str | None
    jobs: int
    shard_size: int
    work_folder: str | None
    quiet: bool
    snakemake_arguments: list[str]
