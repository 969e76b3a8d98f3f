"""Every setting of a run, with its default. Light enough for `--help`."""

import re
from dataclasses import dataclass, field, fields
from typing import Any

from cascade_udfs.errors import WrongCall, redacted
from cascade_udfs.growth.models import PAPER_MODELS, check_growth
from cascade_udfs.trees.view import View

ALL = "*"  # The subreddit that stands for all the selected cascades.
MAX_CELLS = 10_000
MAX_REPLICATES = 1000
MAX_POOL = 65_536
MAX_SWEEP_COUNT = 10_000
PAPER_GRID = tuple(tenths / 10 for tenths in range(-150, 101))


def _server_of(remote: str) -> str:
    """Give the host and port of a Spark Connect URL, without the parameters, which may be secrets.

    >>> _server_of("sc://host:443/;user_agent=my app;token=abc")
    'sc://host:443'
    """
    address = redacted(remote).removeprefix("sc://")
    return "sc://" + re.split(r"[/;?#\s]", address)[0]


@dataclass(frozen=True)
class Settings:
    """Named as the command's options are."""

    out: str
    inputs: tuple[str, ...] = ()
    # Reading
    ids: str | None = None  # As OUT has them; in a new one, as the inputs have them.
    columns: dict[str, str] = field(default_factory=dict)
    layout: str | dict[str, Any] | None = None  # A known layout's name, or the fields of a user's own.
    date_order: str | None = None
    encoding: str | None = None
    table: tuple[str, ...] = ()
    max_bad_rows: float | int = 0.01
    on_damage: str = "fail"
    on_change: str = "replace"
    readers: int | None = None
    # Measuring
    orphans: str = "attach"
    exclude_authors: tuple[str, ...] = ()
    max_age: int | None = None  # Seconds.
    nodes: str = "comments"
    # Selecting
    subreddits: tuple[str, ...] = ()
    since: str | None = None
    until: str | None = None
    complete_only: bool = False
    # Fitting
    models: tuple[str, ...] = PAPER_MODELS
    gamma: tuple[float, ...] = PAPER_GRID
    method: str = "pooled"
    replicates: int = 10
    min_cascades: int = 100
    max_size: int = 1000
    pool: int = 2048
    seed: int = 0
    no_fit: bool = False
    no_report: bool = False
    # Sweeping
    size: int = 100
    count: int = 100
    # Spark
    master: str | None = None
    remote: str | None = field(default=None, repr=False)  # A Spark Connect URL, which may hold a token.
    conf: dict[str, str] = field(default_factory=dict, repr=False)
    verbose: bool = False

    def __post_init__(self) -> None:
        if self.since and self.until and self.since > self.until:
            raise WrongCall(f"--since {self.since} is after --until {self.until}, which would cover nothing")
        if len(self.models) * len(self.gamma) > MAX_CELLS:
            raise WrongCall(
                f"--models and --gamma make more than the limit of {MAX_CELLS:,} combinations. Use a larger step"
            )
        for model in self.models:
            check_growth(model, min(self.gamma), self.size, self.count)
        if self.remote is not None:
            if self.master:
                raise WrongCall("give either --remote or --master. A Spark Connect server has its own master")
            if not self.remote.startswith("sc://"):  # The URL is not quoted back, as it may hold a token.
                raise WrongCall("--remote takes a Spark Connect URL, such as sc://HOST:15002")

    @property
    def cells(self) -> list[tuple[str, float]]:
        """The grid."""
        return [(model, gamma) for model in self.models for gamma in self.gamma]

    @property
    def view(self) -> View:
        """The tree that each thread is measured as."""
        return View(self.orphans == "drop", self.exclude_authors, self.max_age, self.nodes == "people")

    @property
    def read_with(self) -> dict[str, Any]:
        """Those that were given of the settings that change what is read from a file."""
        given = self.pick("columns", "layout", "date_order", "encoding", "table")
        return {name: value for name, value in given.items() if value}

    def pick(self, *names: str) -> dict[str, Any]:
        """Some settings, as JSON gives them back."""
        values = {name: getattr(self, name) for name in names}
        return {name: list(value) if isinstance(value, tuple) else value for name, value in values.items()}

    def for_record(self) -> dict[str, Any]:
        """All settings, without secrets. Any value of --conf might be one, so only the keys are kept."""
        return {
            **self.pick(*(setting.name for setting in fields(self))),
            "out": redacted(self.out),
            "inputs": list(map(redacted, self.inputs)),
            "master": self.master and redacted(self.master),
            "remote": self.remote and _server_of(self.remote),
            "conf": sorted(self.conf),
        }


VIEW = ("orphans", "exclude_authors", "max_age", "nodes")
SELECTION = ("subreddits", "since", "until", "complete_only")
