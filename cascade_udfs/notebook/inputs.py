"""What a caller may give as comments: paths, tables in memory, Spark DataFrames, or a list of those."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import pyarrow as pa

from cascade_udfs.errors import WrongCall
from cascade_udfs.notebook.options import paths_of, settings_of
from cascade_udfs.progress import Console
from cascade_udfs.settings import Settings
from cascade_udfs.studies.reading import Reader, files_of


def _is_of_spark(given: Any) -> bool:
    return any(kind.__module__.startswith("pyspark") for kind in type(given).__mro__)


def _is_records(given: Any) -> bool:
    return isinstance(given, list) and bool(given) and isinstance(given[0], dict)


def _named(tables: list[Any], noun: str) -> dict[str, Any]:
    if len(tables) == 1:
        return {f"the {noun}": tables[0]}
    return {f"{noun} {number}": table for number, table in enumerate(tables, 1)}


@dataclass
class Inputs:
    """The comments and posts that a caller gave, sorted by how they are read."""

    paths: list[str] = field(default_factory=list)
    tables: list[pd.DataFrame | pa.Table] = field(default_factory=list)
    spark_frames: list[Any] = field(default_factory=list)

    @classmethod
    def of(cls, given: Any) -> "Inputs":
        """Sort what was given. Raises WrongCall for what is none of these."""
        inputs = cls()
        inputs._add(given)
        if not (inputs.paths or inputs.tables or inputs.spark_frames):
            raise WrongCall("there is no data file or table to read. Name a file of comments, or give a DataFrame")
        return inputs

    def settings(self, command: str, options: dict[str, Any]) -> Settings:
        """Give a command's settings for these inputs. Where there is no path, a stand-in satisfies the parser."""
        return settings_of(command, options | {"inputs": self.paths or ["-"]})

    def _add(self, given: Any) -> None:
        if _is_of_spark(given):
            self._add_spark_frame(given)
        elif isinstance(given, dict):
            self.tables.append(pd.DataFrame([given]))
        elif _is_records(given):
            self.tables.append(pd.DataFrame(given))
        elif isinstance(given, pd.DataFrame):
            self.tables.append(given)
        elif hasattr(given, "__arrow_c_stream__"):
            self.tables.append(pa.table(given))
        elif isinstance(given, list | tuple):
            for each in given:
                self._add(each)
        else:
            self.paths += paths_of(given)

    def _add_spark_frame(self, given: Any) -> None:
        if hasattr(type(given), "to_spark"):  # The pandas API on Spark.
            given = given.to_spark()
        if not hasattr(type(given), "mapInArrow"):
            raise WrongCall(f"expected a Spark DataFrame of comments, and got a {type(given).__name__}")
        self.spark_frames.append(given)

    def readers(self, settings: Settings, console: Console) -> dict[str, Reader]:
        """Give each input that is read in this process, by the name that messages call it."""
        readers: dict[str, Reader] = {}
        if self.paths:
            readers |= files_of(settings, console)
        return readers | _named(self.tables, "table")

    def named_spark_frames(self) -> dict[str, Any]:
        """Give the Spark DataFrames, by the name that messages call each."""
        return _named(self.spark_frames, "DataFrame")
