"""The layout of a command's closing summary."""

import sys


def print_rows(rows: list[tuple[str, str]], seconds: float) -> None:
    """Print labels and their values on stderr, and last the time taken."""
    rows = [*rows, ("time", f"{seconds:.1f} s")]
    width = max(len(label) for label, _ in rows) + 2
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        lines = [Text.assemble((label.ljust(width), "cyan"), value) for label, value in rows]
        Console(stderr=True).print(*lines, sep="\n")
    else:
        print("\n".join(label.ljust(width) + value for label, value in rows), file=sys.stderr)
