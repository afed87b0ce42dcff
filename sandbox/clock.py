"""A movable clock, shared between processes through the JSON file that ``core.clock`` reads."""

import json
import os
import tempfile
import time
from pathlib import Path


class Clock:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)

    def now(self) -> float:
        try:
            with open(self.path, "rb", buffering=0) as file:
                state = json.loads(file.read())
        except FileNotFoundError:
            return time.time()
        return float(state["frozen"] if "frozen" in state else time.time() + state["offset"])

    def freeze(self, timestamp: float) -> None:
        """Stand still at ``timestamp``."""
        self._write({"frozen": timestamp})

    def set_running(self, timestamp: float) -> None:
        """Run on from ``timestamp`` at the pace of real time."""
        self._write({"offset": timestamp - time.time()})

    def release(self) -> None:
        """Return to real time."""
        self.path.unlink(missing_ok=True)

    def _write(self, state: dict[str, float]) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile("w", dir=self.path.parent, prefix=self.path.name, delete=False) as file:
            json.dump(state, file)
        os.replace(file.name, self.path)
