"""The layout of a command's closing summary."""

import sys


def print_rows(rows: list[tuple[str, str]], seconds: float) -> None:
    """Labels and their values, and last the time taken, on stderr."""
    rows = [*rows, ("time", f"{seconds:.1f} s")]
    width = max(len(label) for label, _ in rows) + 2
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        lines = [Text.assemble((label.ljust(width), "cyan"), value) for label, value in rows]
        Console(stderr=True).print(*lines, sep="\n")
    else:
        print("\n".join(label.ljust(width) + value for label, value in rows), file=sys.stderr)
