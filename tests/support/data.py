"""The recordings in ../shared/data, which are read in place and never copied here."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT.parent / "shared" / "data"
CASES = DATA.parent / "cases"

# CI allows no skip: there, a missing folder fails the tests that read it.
needs_data = pytest.mark.skipif(not DATA.is_dir() and not os.environ.get("CI"), reason="../shared/data is absent")
