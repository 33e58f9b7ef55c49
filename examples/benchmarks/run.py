"""Run the benchmarks and studies, and print one table for each area: python run.py [AREA ...]

Each area runs in a process of its own, on one core unless it says otherwise, so that none inherits
another's caches or memory.
"""

from __future__ import annotations

import argparse
import os
import platform
import subprocess
import sys
from importlib import metadata
from pathlib import Path

AREAS = (
    "product_form",
    "markov",
    "qbd",
    "simulation",
    "approximations",
    "analysis",
    "estimates",
    "intervals",
    "stability",
    "accuracy",
)
PACKAGES = ("qmodel-dsl", "numpy", "scipy", "numba", "line-solver", "most-queue", "ciw", "simpy")
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


def version(package: str) -> str:
    try:
        return f"{package} {metadata.version(package)}"
    except metadata.PackageNotFoundError:
        return f"no {package}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("areas", nargs="*", metavar="AREA", help=f"of {', '.join(AREAS)}; all by default")
    areas = parser.parse_args().areas or AREAS
    if unknown := set(areas) - set(AREAS):
        parser.error(f"no area is named {min(unknown)}; choose from {', '.join(AREAS)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()};")
    print(", ".join(map(version, PACKAGES)))
    failures = 0
    for area in areas:
        print(f"\n## {area}\n", flush=True)
        script = Path(__file__).with_name(f"{area}.py")
        failures += subprocess.run([sys.executable, script], env=os.environ | ONE_THREAD).returncode != 0
    return failures


if __name__ == "__main__":
    sys.exit(main())
