"""Prints the tables of docs/performance.md: python -m benchmarks.speed [--quick] [PART...]"""

import argparse
import os
import platform
from importlib import import_module
from importlib.metadata import version
from tempfile import TemporaryDirectory

PARTS = ("models", "imu", "steps", "engine", "replay", "live")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--quick", action="store_true", help="a fifth of the work")
    options = parser.parse_args()
    if not set(options.parts) <= set(PARTS):
        parser.error(f"choose from {', '.join(PARTS)}")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for both sides, and before NumPy loads
    from benchmarks.measuring import table

    with TemporaryDirectory() as bytecode:
        # An installed program has its bytecode, so the children keep theirs from run to run.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ["PYTHONPYCACHEPREFIX"] = bytecode
        os.environ["XDG_CACHE_HOME"] = bytecode
        for part in options.parts or PARTS:
            print(
                table(import_module(f"benchmarks.rows.{part}").rows(0.2 if options.quick else 1)),
                end="\n\n",
                flush=True,
            )
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "vqf", "filterpy", "opencv-python-headless", "fast-kalman")
    )
    print(f"{platform.machine()}, {os.cpu_count()} cores; Python {platform.python_version()}; {packages}")


if __name__ == "__main__":
    main()
