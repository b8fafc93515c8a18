"""How quickly the command answers, beside importing xarray."""

import subprocess
import sys

from benchmarks.measure import seconds


def python(*arguments):
    return seconds(lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True), 7)


def main():
    print(f"spatialda --help takes {python('-m', 'spatialda', '--help') / python('-c', 'import xarray'):.2f}× as long")


if __name__ == "__main__":
    main()
