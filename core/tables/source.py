"""A file to read, and the options that settle what the file itself leaves open."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Literal, Self

from core.tables import limits
from core.tables.problems import bad_file


@dataclass(frozen=True)
class Source:
    name: str
    data: bytes

    def __post_init__(self) -> None:
        if len(self.data) > limits.FILE_BYTES:
            raise bad_file(self.name, f"the file is over {limits.FILE_BYTES // limits.MEGABYTE} MB; split it")

    @classmethod
    def at(cls, path: str | PathLike[str]) -> Self:
        try:
            with open(path, "rb") as file:
                return cls(Path(path).name, file.read(limits.FILE_BYTES + 1))
        except OSError as error:
            raise bad_file(str(path), f"the file cannot be opened: {error.strerror}") from None


@dataclass(frozen=True)
class ReadOptions:
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    sheet: str | None = None
