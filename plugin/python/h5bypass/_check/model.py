"""What the parts of the check tell each other. Nothing here needs HDF5."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

Shape = tuple[int, ...]


class Block(NamedTuple):
    """The part of a dataset that one read covers."""

    start: Shape
    shape: Shape


class Link(NamedTuple):
    kind: Literal["dataset", "group", "other", "elsewhere"]
    # Set for an object that has several names.
    address: int | None = None
    note: str | None = None


@dataclass
class Description:
    shape: Shape
    element_bytes: int
    # Whether the elements are variable-length data or references.
    has_pointers: bool
    layout: str
    chunks: Shape | None
    filters: list[str]
    filter_ids: list[int]
    missing_filters: list[str]
    # How much of the dataset has storage, from 0 to 1.
    stored_share: float


class Reading(NamedTuple):
    digest: bytes
    seconds: float
    # How many reads went "direct", and how many went native for each reason.
    routes: Counter[str]


@dataclass
class Finding:
    """One line of the report. The fields are the keys of --json."""

    name: str
    result: Literal["equal", "different", "unreadable", "skipped"] = "equal"
    message: str | None = None
    shape: Shape | None = None
    layout: str | None = None
    chunks: Shape | None = None
    filters: list[str] = field(default_factory=list)
    route: Literal["direct", "native", "mixed"] | None = None
    # The keys of the connector's statistics, each with its meaning.
    reasons: dict[str, str] = field(default_factory=dict)
    bytes: int = 0
    checked_bytes: int = 0
    native_seconds: float = 0.0
    bypass_seconds: float = 0.0


@dataclass
class Summary:
    equal: int = 0
    different: int = 0
    unreadable: int = 0
    skipped: int = 0
    checked_bytes: int = 0
    native_seconds: float = 0.0
    bypass_seconds: float = 0.0

    def add(self, finding: Finding) -> None:
        setattr(self, finding.result, getattr(self, finding.result) + 1)
        self.checked_bytes += finding.checked_bytes
        self.native_seconds += finding.native_seconds
        self.bypass_seconds += finding.bypass_seconds


def text(name: bytes) -> str:
    return name.decode(errors="backslashreplace")
