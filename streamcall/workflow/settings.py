"""What `streamcall workflow` is given. This imports no Numba."""

from typing import Any, NamedTuple


class Job(NamedTuple):
    """What to compute."""

    inputs: list[str]
    options: dict[str, Any]
    output: str
    command: str


class Execution(NamedTuple):
    """Where and in what pieces. None of it changes a record."""

    executor: str | None
    jobs: int
    shard_size: int
    work_folder: str | None
    quiet: bool
    snakemake_arguments: list[str]
