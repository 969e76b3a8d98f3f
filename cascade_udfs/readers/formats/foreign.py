"""Files that people take for comments and that are not, each with what to do about it."""

import re

from cascade_udfs.errors import Unfit
from cascade_udfs.readers import conversions
from cascade_udfs.readers.conversions import advice

_UNPACK = "Unpack it, and give the files inside"
_FOREIGN = (
    (rb"SQLite format 3\0", "an SQLite database that cannot be opened where it is. Unpack it, or export it as CSV"),
    (rb".{8}DUCK.{0,4}?\0", f"a DuckDB database. {advice(conversions.DUCKDB)}"),
    (rb"\xd0\xcf\x11\xe0", "an old or encrypted Excel workbook. Save it as xlsx with no password, or as CSV"),
    (rb"PK(\x03\x04|\x05\x06)", f"a zip archive or a workbook that cannot be opened where it is. {_UNPACK}"),
    (rb"7z\xbc\xaf|Rar!\x1a", f"a 7z or RAR archive. {_UNPACK}"),
    (rb".{257}ustar[ \0]", f"a tar archive. {_UNPACK}"),
    (
        rb"\x04\x22\x4d\x18|\xff\x06\0\0sNaPpY",
        "compressed with LZ4 or Snappy. Recompress it with zstd or gzip",
    ),
    (rb"ORC[\0-\x1f]", f"an ORC file. {advice(conversions.ORC)}"),
    (rb"Obj\x01", f"an Avro file, which the package fastavro can convert. {advice(conversions.AVRO)}"),
    (
        rb"ARROW1\0|FEA1\0|\xff{4}...\0..\0\0",
        "a Feather or Arrow file that cannot be opened where it is. Unpack it, or save it as CSV",
    ),
    (rb"PAR1[\0-\x1f]", "Parquet inside another compression, so its columns cannot be found. Unpack it"),
    (
        rb"\x80[\x02-\x05]|\([dl]p\d+\n|[\]}]q[\0\x01]|c(copy_reg|pandas[\w.]*|collections)\n\w+\n[pq]",
        "a Python pickle, which is never loaded here, because loading one can run any code. "
        f"Convert it only if you trust whoever made it. {advice(conversions.PICKLE)}",
    ),
    (rb"RD[ABX][23]\r?\n", f"an R data file (.rda or .RData). {advice(conversions.R_DATA)}"),
    (
        rb"X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n",
        f"an R data file (.rds). {advice(conversions.R_OBJECT)}",
    ),
    (rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\0", f"a Stata data file. {advice(conversions.STATA)}"),
    (rb"\$FL[23]@", f"an SPSS data file, which the package pyreadstat can convert. {advice(conversions.SPSS)}"),
    (rb"\x89HDF\r\n", "an HDF5 file. Open it with the program that wrote it, and save the table as Parquet or CSV"),
    (rb"\x93NUMPY", "a NumPy array. Save the comments as CSV, with a header that names the columns"),
    (
        rb"PGDMP[\0-\x1f]|(--\s+)+(MySQL|MariaDB|PostgreSQL database|phpMyAdmin SQL) [Dd]ump",
        "a database's SQL dump. Restore it, and export the table of comments as CSV with a header",
    ),
    (
        rb"(\xef\xbb\xbf)?\s*From [^\n]*\d:\d\d[^\n]*\n[\w-]+:",
        f"a mailbox (mbox) of emails. {advice(conversions.MAILBOX, '--ids opaque')}",
    ),
    (
        rb"(\xef\xbb\xbf)?\s*\[('[^'\n]*', ?){2}'[^'\n]*'\]->\[",
        "a propagation tree of Twitter15 or Twitter16, with one edge a line. Several can be converted at once. "
        + advice(conversions.TWITTER15, "--ids opaque"),
    ),
    (rb"%PDF-", "a PDF document, not comments. Move it out of the input"),
    (
        rb"version https://git-lfs\.",
        "a Git LFS pointer, not the data. Run `git lfs pull` in its repository, or download the raw file",
    ),
    (
        rb"(?i)(\xef\xbb\xbf)?\s*(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)?<(graphml|gexf)\b",
        "a graph in GraphML or GEXF. Export the comments that it was made from, with one row for each",
    ),
    (
        rb"(?i)(?!.*<(!doctype html|html|error))(\xef\xbb\xbf)?\s*(<\?xml|<\w+>\s*<row\b)",
        f"XML, which can be converted if each element under its root is one comment. {advice(conversions.XML)}",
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
