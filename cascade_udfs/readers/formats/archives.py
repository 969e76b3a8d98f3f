"""Opening a zip archive, which a workbook is too, within limits on what it unpacks to."""

import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from cascade_udfs.errors import Damage
from cascade_udfs.readers.formats.source import Source
from cascade_udfs.readers.options import MAX_UNPACKED_BYTES, MAX_UNPACKED_RATIO
from cascade_udfs.readers.stream import corrupt, cut_short

_ANY_RATIO_UP_TO = 32 << 20  # Bytes, unpacked.


def is_zip(source: Source) -> bool:
    """Whether it starts as one."""
    return source.start[:4] in (b"PK\x03\x04", b"PK\x05\x06")


@contextmanager
def translated() -> Iterator[None]:
    """Turn what `zipfile` and its decoders raise into Damage."""
    try:
        yield
    except NotImplementedError as error:
        raise Damage(
            f"is packed in a way that cannot be read ({error}). Unpack it, and give the files inside"
        ) from None
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, UnicodeError) as error:
        raise corrupt("zip", str(error)[:120] or "it ends too soon") from None


def opened(source: Source) -> zipfile.ZipFile:
    """The archive. `zipfile` never unpacks more than a member declares, so the limits hold before any is read."""
    try:
        with translated():
            archive = source.cleanup.enter_context(zipfile.ZipFile(source.seekable()))
    except (Damage, OSError, ValueError) as error:
        if getattr(error, "errno", None):
            raise
        raise cut_short("before the zip archive's index, or that index is corrupt") from None
    members = archive.infolist()
    unpacked = sum(member.file_size for member in members)
    if unpacked > MAX_UNPACKED_BYTES or unpacked > max(MAX_UNPACKED_RATIO * source.size, _ANY_RATIO_UP_TO):
        raise Damage(
            f"would unpack to {unpacked:,} bytes, past the limit of {MAX_UNPACKED_BYTES >> 30} GiB or of "
            f"{MAX_UNPACKED_RATIO} times its size. "
            "If you trust it, unpack it and give the files inside, or save it as CSV"
        )
    if any(member.flag_bits & 1 for member in members):
        raise Damage("is encrypted. Unpack it with its password, and give the files inside")
    if any(not 0 <= member.header_offset < source.size for member in members):
        raise corrupt("zip", "its index points outside it")
    return archive
