"""What an OUT holds at one commit, in whichever format it was saved."""

from typing import Any

from cascade_udfs.store.folder import Folder
from cascade_udfs.store.ledger import Key, Ledger, Value
from cascade_udfs.store.state import Details, File, Input, Name, Piece, Shard, State


class Contents:
    """A state and the ledgers that it names. It starts empty."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self._take(State())

    def _ledger(self, name: str, key: type[Key], value: type[Value]) -> Ledger[Key, Value]:
        self._ledgers[name] = ledger = Ledger(self.folder, self.state.ledgers.get(name, []), key, value)
        return ledger

    def _take(self, state: State) -> None:
        self.state = state
        self._ledgers: dict[str, Ledger[Any, Any]] = {}
        self.names = self._ledger("names", str, Name)
        self.inputs = self._ledger("inputs", int, Input)  # With those that only `undo` needs.
        self.details = self._ledger("details", int, Details)
        self.pieces = self._ledger("pieces", str, Piece)  # By path.
        self.shards = self._ledger("shards", int, Shard)  # By the thread at which the range starts.
        self.published = self._ledger("published", str, File)  # The files of the tables, by path.
        self.fitted = self._ledger("fitted", str, str)  # By "STEP/SUBREDDIT", a token for what its rows are made from.
        self.old_replies: dict[int, str] = {}  # In format 1, each input's folder.
        self.half_replaced: list[str] = []  # In format 1, the tables that a killed run was replacing.
