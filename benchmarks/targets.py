import sys
from typing import NoReturn

# How far a time may rise and still count as "no slower": two runs of the same thing differ by as much.
NOISE = 0.1


class Targets:
    """Prints each figure beside its target, and remembers whether any was missed."""

    def __init__(self) -> None:
        self.all_met = True

    def at_most(self, name: str, figure: float, target: float) -> None:
        self._say(name, figure, figure <= target, f"at most {target}")

    def at_least(self, name: str, figure: float, target: float) -> None:
        self._say(name, figure, figure >= target, f"at least {target}")

    def _say(self, name: str, figure: float, met: bool, target: str) -> None:
        self.all_met &= met
        print(f"{name:<52}{figure:>10.2f}  {'meets' if met else 'MISSES'} {target}", flush=True)

    def exit(self) -> NoReturn:
        sys.exit(0 if self.all_met else 1)
