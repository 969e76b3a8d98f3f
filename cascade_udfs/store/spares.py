"""The state and each manifest are kept twice, since nothing else says what the pieces hold."""

from collections.abc import Iterable
from contextlib import suppress

from msgspec.structs import replace

from cascade_udfs.errors import Spoilt
from cascade_udfs.store.files import absent, spoilt, whole_content
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.layout import MANIFESTS, spare_of
from cascade_udfs.store.state import File


def spare_file(manifest: File) -> File:
    """Give the record of a manifest's spare."""
    return replace(manifest, path=spare_of(manifest.path))


def read_copy(folder: Folder, path: str) -> bytes | None:
    """Give a file's content, or None if it is missing. It is empty if the file system's own checksum refuses it."""
    try:
        return folder.read(path)
    except Spoilt:
        return b""


def read_manifest(folder: Folder, manifest: File) -> bytes:
    """Give a manifest's content, from whichever copy is whole."""
    for copy in (manifest, spare_file(manifest)):
        content = whole_content(folder, copy)
        if content is not None:
            return content
    raise spoilt(folder, manifest.path, "spoilt" if folder.exists(manifest.path) else "missing")


def add_spares(folder: Folder, manifests: Iterable[File]) -> None:
    """Write the spare of each manifest that has none."""
    sizes = folder.sizes(spare_of(MANIFESTS))
    for manifest in manifests:
        spare = spare_file(manifest)
        if absent(sizes, [spare]):
            with suppress(Spoilt):  # One that only `undo` needs must not stop every commit.
                folder.write(spare.path, read_manifest(folder, manifest))
