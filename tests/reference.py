"""Other people's reference data, which is not part of the project. Tests that need it skip without it."""

import gzip
import json
import os
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
EXAMPLES = ROOT / "examples"


@cache
def reference_data(name):
    path = Path(os.environ.get("METERBOOK_REFERENCE_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        pytest.skip(f"{name} is not in METERBOOK_REFERENCE_DATA ({path.parent})")
    raw = path.read_bytes()
    return json.loads(gzip.decompress(raw) if name.endswith(".gz") else raw)
