"""What Snakemake runs for each job of `streamcall workflow`."""

from streamcall.cli.main import run


def _step(arguments: list[str]) -> None:
    from streamcall.workflow.steps import run_step

    run_step(*arguments)


if __name__ == "__main__":
    run(_step)
