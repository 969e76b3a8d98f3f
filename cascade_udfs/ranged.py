"""A file that is read by asking for ranges of its bytes."""

import io
import os


class RangedFile(io.RawIOBase):
    """Seeking costs nothing. A subclass gives `read_range`."""

    def __init__(self, size: int) -> None:
        self._size, self._place = size, 0

    def read_range(self, start: int, size: int) -> bytes:
        """One or more bytes that lie within the file."""
        raise NotImplementedError

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._place = offset + (0, self._place, self._size)[whence]
        return self._place

    def read(self, size: int = -1) -> bytes:
        left = self._size - self._place
        size = left if size < 0 else min(size, left)
        content = self.read_range(self._place, size) if size > 0 else b""
        self._place += len(content)
        return content
