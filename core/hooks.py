"""How a lower app reaches a higher one: the higher one registers itself by name in ``ready()``."""

from collections.abc import Callable
from typing import Generic, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")


class Hook(Generic[P, R]):
    def __init__(self) -> None:
        self._receivers: dict[str, Callable[P, R]] = {}

    def register(self, name: str, receiver: Callable[P, R]) -> None:
        self._receivers[name] = receiver

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> list[R]:
        """Call every receiver, in the order of the apps, inside the caller's transaction."""
        return [receiver(*args, **kwargs) for receiver in self._receivers.values()]
