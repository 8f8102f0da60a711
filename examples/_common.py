"""The two options that every example takes."""

import argparse
from pathlib import Path


def options(description: str | None) -> argparse.Namespace:
    """Parse --quick and --out, and make the output folder."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="do less work, for a check")
    parser.add_argument("--out", type=Path, default=Path("example-output"), help="for figures")
    chosen = parser.parse_args()
    chosen.out.mkdir(parents=True, exist_ok=True)
    return chosen
