"""The fit's work, every subreddit against every cell, and its division into tasks."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from cascade_udfs.growth.streams import Streams
from cascade_udfs.settings import Settings
from cascade_udfs.steps.fit.laws import Cell
from cascade_udfs.steps.plan.udfs import Plan


class Grid(NamedTuple):
    """Every model with every γ."""

    models: list[str]  # Sorted.
    gammas: list[float]  # Sorted.
    replicates: int
    seed: int
    is_direct: bool  # Whether each subreddit has trees of its own grown, and there are no laws.

    @classmethod
    def of(cls, settings: Settings) -> "Grid":
        """Give the grid that the settings make."""
        gammas = sorted(set(map(float, settings.gamma)))
        return cls(
            sorted(set(settings.models)), gammas, settings.replicates, settings.seed, settings.method == "direct"
        )

    @property
    def cells(self) -> list[Cell]:
        """The cells, in order."""
        return [(model, gamma) for model in self.models for gamma in self.gammas]

    def streams(self, plans: list[Plan]) -> Streams:
        """Give each subreddit's random streams, which end in a cell."""
        return Streams((self.seed, "fit", plan.key) for plan in plans)


@dataclass(frozen=True)
class Tiling:
    """Subreddits are cut into *batches* and cells into *shares*. One task compares one batch with one share.

    So no task holds all targets or all laws.
    """

    plans: list[Plan]
    batch_size: int
    shares: int

    @property
    def batches(self) -> int:
        """How many batches there are."""
        return len(range(0, len(self.plans), self.batch_size))

    @property
    def tasks(self) -> int:
        """How many tasks compare."""
        return self.batches * self.shares

    @cached_property
    def batch_of(self) -> dict[str, int]:
        """Each subreddit's batch."""
        return {plan.subreddit: place // self.batch_size for place, plan in enumerate(self.plans)}

    def plans_of(self, batch: int) -> list[Plan]:
        """Give the plans of one batch, in order."""
        return self.plans[batch * self.batch_size : (batch + 1) * self.batch_size]

    def task_of(self, batch: int, share: int) -> int:
        """Give the number of a task, which is the part that it reads."""
        return batch * self.shares + share

    def tile_of(self, task: int) -> tuple[int, int]:
        """Give a task's batch and its share."""
        return divmod(task, self.shares)
