"""Files that people take for comments and that are not, each with what to do about it."""

import re

from cascade_udfs.errors import Unfit

_UNPACK = "Unpack it, and give the files inside"
_FOREIGN = (
    (rb"SQLite format 3\0", "an SQLite database that cannot be opened where it is. Unpack it, or export it as CSV"),
    (rb".{8}DUCK.\0", "a DuckDB database. Export its comments as Parquet"),
    (rb"\xd0\xcf\x11\xe0", "an old or encrypted Excel workbook. Save it as xlsx with no password, or as CSV"),
    (rb"PK(\x03\x04|\x05\x06)", f"a zip archive or a workbook that cannot be opened where it is. {_UNPACK}"),
    (rb"7z\xbc\xaf|Rar!\x1a", f"a 7z or RAR archive. {_UNPACK}"),
    (rb".{257}ustar[ \0]", f"a tar archive. {_UNPACK}"),
    (
        rb"\x04\x22\x4d\x18|\xff\x06\0\0sNaPpY",
        "compressed with LZ4 or Snappy. Recompress it with zstd or gzip",
    ),
    (rb"ARROW1|ORC[\0-\x1f]|Obj\x01", "an Arrow, ORC or Avro file. Convert it to Parquet"),
    (rb"PAR1[\0-\x1f]", "Parquet inside another compression, so its columns cannot be found. Unpack it"),
    (rb"\x80[\x02-\x05]", "a Python pickle. Save the table as Parquet or CSV"),
    (rb"%PDF-", "a PDF document, not comments. Move it out of the input"),
    (
        rb"version https://git-lfs\.",
        "a Git LFS pointer, not the data. Run `git lfs pull` in its repository, or download the raw file",
    ),
    (
        rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|!--|html|head|body|\?xml|title|h1|error)",
        "an HTML or XML page, most likely a server's error saved in place of the data. Download it again",
    ),
)


def refuse_foreign(head: bytes) -> None:
    """Raise Unfit if these first bytes are those of a known kind of file that is not read."""
    for signature, what in _FOREIGN:
        if re.match(signature, head, re.DOTALL):
            raise Unfit(f"this is {what}")
