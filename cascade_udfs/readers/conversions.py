"""The commands that refusals show, each of which turns a file that is not read into one that is.

Each takes the file as an argument, so that no file's name ever becomes code. None has a single quote in its program.
"""


def _python(*statements: str) -> str:
    return f"python -c '{'; '.join(statements)}' FILE"


def _pandas(*statements: str) -> str:
    return _python("import sys, pandas as pd", *statements)


def _r(objects: str) -> str:
    statements = (
        "f <- commandArgs(TRUE)[1]",
        'options(scipen=99); Sys.setenv(TZ="UTC")',  # Else the id 100000 is written as 1e+05.
        f"x <- unlist(lapply({objects}, function(v) if (is.data.frame(v)) list(v) else v), FALSE)",
        "for (n in names(Filter(is.data.frame, x))) write.csv(Filter(is.atomic, as.data.frame(x[[n]])), "
        'paste0("converted-", make.names(n), ".csv"), row.names=FALSE, na="")',
    )
    return f"Rscript -e '{'; '.join(statements)}' FILE"


def advice(command: str, options: str = "") -> str:
    """Give the sentence that shows a command. It ends with the command, so that this is easy to copy."""
    reading = f" with {options}" if options else ""
    return f"Run this with its path as FILE, and give the converted file{reading} instead: {command}"


_TO_CSV = '.to_csv("converted.csv", index=False)'
_TO_JSON = '.to_json("converted.jsonl", orient="records", lines=True, default_handler=str)'
_LOADED_JSON = 'json.load(open(sys.argv[1], "rb"))'

R_DATA = _r("mget(load(f), inherits=TRUE)")
R_OBJECT = _r("list(table=readRDS(f))")
PICKLE = _pandas("pd.DataFrame(pd.read_pickle(sys.argv[1]), dtype=object)" + _TO_JSON)
COLUMN_JSON = _pandas("import json", f"pd.DataFrame({_LOADED_JSON}, dtype=object)" + _TO_JSON)
SPLIT_JSON = _pandas("import json", f"pd.DataFrame(**{_LOADED_JSON}, dtype=object)" + _TO_JSON)
STATA = _pandas("pd.read_stata(sys.argv[1])" + _TO_JSON)
SPSS = _pandas("pd.read_spss(sys.argv[1])" + _TO_JSON)
XML = _pandas('pd.read_xml(sys.argv[1], parser="etree", dtype=str)' + _TO_CSV)
ORC = _python(
    "import sys",
    "from pyarrow import orc, parquet",
    'parquet.write_table(orc.read_table(sys.argv[1]), "converted.parquet")',
)
AVRO = "python -m fastavro FILE > converted.jsonl"
DUCKDB = _python(
    "import sys, duckdb",
    "db = duckdb.connect(sys.argv[1], read_only=True)",
    'tables = db.sql("show tables").fetchall()',
    '[db.table(name).to_parquet(f"converted-{n}.parquet") for n, (name,) in enumerate(tables)]',
)
MAILBOX = _pandas(
    "import mailbox, re, email.utils as u",
    'key = lambda header: (re.findall("<(.+?)>", str(header)) or [None])[-1]',
    'mails = {key(m["Message-ID"]): m for m in mailbox.mbox(sys.argv[1], create=False)}',
    'up = {i: key(m["In-Reply-To"]) or key(m["References"]) for i, m in mails.items() if i}',
    "root = lambda i: root(up[i]) if up.get(i) not in (None, i) else i",
    'time = lambda i: (t := u.parsedate_tz(str(mails[i]["Date"]))) and u.mktime_tz(t)',
    'pd.DataFrame([(root(i), i, up[i], time(i)) for i in up], columns=["link_id", "id", "parent_id", "created_utc"])'
    + _TO_CSV,
)
# A retweet has the id of the tweet that it repeats, so only user, tweet and delay together name a node.
TWITTER15 = _pandas(
    "import ast",
    'trees = [[["/".join(ast.literal_eval(node)) for node in line.split("->")] for line in open(f) if "->" in line] '
    "for f in sys.argv[1:]]",
    'root = lambda tree: next(child for parent, child in tree if parent.startswith("ROOT"))',
    "pd.DataFrame([(r, child, parent) for tree in trees for r in [root(tree)] for parent, child in tree], "
    'columns=["link_id", "id", "parent_id"])' + _TO_CSV,
)
# A parent that fits no id, or several, stays as it is and is rejected again.
FLOAT_PARENTS = (
    _pandas(
        "f, own, parent = sys.argv[1:]",
        'd = pd.read_parquet(f) if open(f, "rb").read(4) == b"PAR1" else pd.read_csv(f, dtype=str)',
        "ids = d[own].dropna().astype(str).drop_duplicates()",
        "ids = ids.set_axis(ids.map(float))[~ids.map(float).duplicated(keep=False).values]",
        "d[parent] = d[parent].astype(float).map(ids).fillna(d[parent].astype(object))",
        "d" + _TO_CSV,
    )
    + " ID_COLUMN PARENT_COLUMN"
)
