"""Waiting out an outage. Only bytes that were read and are wrong are damage, so no error here is ever taken for it."""

import os
import random
import re
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from cascade_udfs.errors import Unreachable, redacted
from cascade_udfs.ranged import RangedFile

_Answer = TypeVar("_Answer")

PATIENCE_SECONDS = 120  # Without one success. The variable CASCADES_PATIENCE changes it.
_FIRST_WAIT, _LONGEST_WAIT = 0.25, 10.0
_DENIED = re.compile(r"ACCESS_DENIED|PERMISSION_DENIED|AccessControlException|AccessDenied|Forbidden|HTTP status 403")
_LASTING = re.compile(
    r"INVALID_ACCESS_KEY|SIGNATURE_DOES_NOT|UNAUTHENTICATED|INVALID_ARGUMENT|NO_SUCH_BUCKET|HTTP status (30|40[0-7])"
    r"|Unable to load lib|UnknownHostException"
)


class Denied(Unreachable):
    """The store refused. S3 also answers so for a key that is not there, to one who may not list its bucket."""


def patiently(name: str, attempt: Callable[[], _Answer]) -> _Answer:
    """The answer of a remote store, which is asked again and again, ever more slowly, while it fails."""
    patience = float(os.environ.get("CASCADES_PATIENCE") or PATIENCE_SECONDS)
    deadline, wait = time.monotonic() + patience, _FIRST_WAIT
    while True:
        try:
            return attempt()
        except FileNotFoundError:
            raise
        except (OSError, Unreachable) as error:
            why = (
                redacted(str(error))
                .removeprefix(f"{name}: ")
                .partition(". Nothing is lost")[0]
                .partition("\n")[0][:300]
            )
            cause = re.sub(r"'[^']*'|\S*/\S*", "", why)  # A file's name may hold any word.
            if isinstance(error, PermissionError) or _DENIED.search(cause):
                raise Denied(f"{name}: access is denied ({why}). Check the path and the credentials") from None
            if _LASTING.search(cause):
                raise Unreachable(f"{name}: cannot be reached ({why}). Check the address and the credentials") from None
            if time.monotonic() >= deadline:
                raise Unreachable(
                    f"{name}: its store failed for {patience:g} s ({why}). Nothing is lost; run again when it is back"
                ) from None
        time.sleep(min(wait * random.uniform(0.5, 1), max(deadline - time.monotonic(), 0)))
        wait = min(2 * wait, _LONGEST_WAIT)


class ResumingFile(RangedFile):
    """A remote file that is opened again after an error, and goes on from the byte that it had reached."""

    def __init__(self, name: str, size: int, open_file: Callable[[], Any]) -> None:
        super().__init__(size)
        self._name, self._open_file = name, open_file
        self._handle: Any = None

    def _drop_handle(self) -> None:
        handle, self._handle = self._handle, None
        with suppress(OSError, ValueError, Unreachable):
            if handle is not None:
                handle.close()

    def _read_once(self, start: int, size: int) -> bytes:
        try:
            if self._handle is None:
                self._handle = self._open_file()
            size = min(size, self._handle.size() - start)  # A file that has shrunk ends sooner.
            if size <= 0:
                return b""
            if self._handle.tell() != start:  # On GCS, a seek starts a new request.
                self._handle.seek(start)
            content = self._handle.read(size)
            if len(content) < size:
                raise OSError("the connection ended early")
            return content
        except ValueError as error:  # Arrow calls a file on GCS closed if its request fails.
            self._drop_handle()
            raise OSError(f"the request failed: {error}") from None
        except BaseException:
            self._drop_handle()
            raise

    def read_range(self, start: int, size: int) -> bytes:
        return patiently(self._name, lambda: self._read_once(start, size))

    def close(self) -> None:
        self._drop_handle()
        super().close()
