"""From any failure, however deep in Spark, to one short message."""

import os
import re
from collections.abc import Mapping

from cascade_udfs.errors import CascadesError, Unreachable, redacted

SECRET_KEY = re.compile(r"secret|passw|token|key|credential|auth|signature|sas", re.IGNORECASE)
_PRIVATE = "/_cascades_store/"  # Importing the store here would slow --help.
_FULL = r"No space left on device|Disk quota exceeded|QuotaExceededException|File too large"
_SCRATCH = (
    "Spark's scratch disk is full. Free some room, or move its scratch space with --conf spark.local.dir=FOLDER "
    "(and TMPDIR=FOLDER), and run again. A cluster or a running session has that setting where it is started"
)
_MEMORY = "Give it more with --conf spark.driver.memory=8g (or spark.executor.memory), and run again"
_KNOWN = (
    (r"(?m)^cascade_udfs\.[\w.]+: (.*)", r"\1"),
    (
        r"Job \d+ cancelled part of cancelled job",
        "Spark was told to cancel this run's jobs. Run the same command again to continue",
    ),
    (r"OutOfMemoryError", f"Spark ran out of memory. {_MEMORY}"),
    (
        r"MemoryError|Python worker exited unexpectedly",
        "a Python worker died, most likely for lack of memory: each reader needs 2.7 GiB outside Spark's heap. "
        "Lower --readers or raise spark.executor.memoryOverhead, and run again",
    ),
    (
        r"ModuleNotFoundError: No module named '([\w.]+)'",
        r"the executors' Python has no module \1. Install cascade-udfs there, or ship it with scripts/pack",
    ),
    (
        r'Cannot run program "([^"]*python[^"]*)"',
        r"the executors cannot run \1. Name their Python with --conf spark.pyspark.python=PATH",
    ),
    (
        r"No FileSystem for scheme \"?(\w+)|ClassNotFoundException: Class ([\w.]+FileSystem)",
        r"Spark has no connector for this kind of URI (\1\2). Add it with --conf spark.jars.packages=…",
    ),
    (
        r"getSubject is (?:not )?supported",
        "this Spark cannot run on Java 23 or later. Install OpenJDK 17, and name its folder in JAVA_HOME",
    ),
    (
        r"Py4JNetworkError|ConnectionRefusedError|Answer from Java side is empty",
        "Spark's JVM ended. Run again",
    ),
    (
        r"StatusCode\.UNAVAILABLE|RETRIES_EXCEEDED",
        "the Spark Connect server has stopped answering. When it is back, run again",
    ),
    (
        r"INVALID_HANDLE\.(SESSION|OPERATION)_|NO_ACTIVE_SESSION",
        "the Spark Connect server no longer has this session, as after a restart. Run again in a new session",
    ),
    (
        r"(?s)PythonException.*FileNotFoundError: [^\n]*?'([^\n]+?)'",
        r"an executor cannot find \1. The inputs and OUT must be places that the driver and every executor share",
    ),
)


def secrets_in(conf: Mapping[str, str]) -> list[str]:
    """The values that must not be shown: those of secret-looking settings and environment variables."""
    named = [
        *conf.items(),
        *((key, value) for key, value in os.environ.items() if key.startswith(("AWS_", "AZURE_"))),
    ]
    return sorted((value for key, value in named if SECRET_KEY.search(key) and len(value) > 5), key=len, reverse=True)


def _full_disk(text: str, out: str) -> str:
    """Which disk is full. Python names the file; Java names none, and writes OUT only if that is a URI."""
    named = re.search(rf"(?:{_FULL}): '(.+?)'", text)
    if "QuotaExceededException" in text or (not named and ":/" in out and "hadoop" in text.lower()):
        return f"the file system of OUT ({out}) is full or over its quota. Free some room there, and run again"
    if not named or _PRIVATE not in named[1]:
        return _SCRATCH
    return (
        f"the disk that holds OUT ({named[1].partition(_PRIVATE)[0]}) is full. Free some room and run again: "
        "`cascades vacuum` frees what only `undo` needs, or you can move all of OUT to a larger disk. If Spark's "
        "scratch folder is on that same disk, move it with --conf spark.local.dir=FOLDER"
    )


def grpc_details(text: str) -> str:
    """Give the one line of a gRPC error that says what went wrong."""
    if details := re.search(r'details = "(.+)"', text):
        return details[1]
    return text.strip().partition("\n")[0]


def text_of(error: BaseException) -> str:
    """With any trace from Java or from a task."""
    try:
        return f"{type(error).__name__}: {error}"
    except Exception:  # The text of a Java error is fetched from a JVM that may be gone.
        return "Py4JNetworkError"


def is_full_disk(error: BaseException) -> bool:
    """Say whether an error, of this process or of a task, came from a disk that is full or over its quota."""
    return bool(re.search(_FULL, text_of(error)))


def _cause(error: BaseException, out: str) -> str:
    if isinstance(error, CascadesError):
        return (
            _full_disk(f"hadoop {error}", out)
            if isinstance(error, Unreachable) and re.search(_FULL, str(error))
            else str(error)
        )
    if isinstance(error, KeyboardInterrupt):
        return "stopped. Run the same command again to continue"
    text = text_of(error)
    if re.search(_FULL, text):
        return _full_disk(text, out)
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    for pattern, message in _KNOWN:
        if found := re.search(pattern, text):
            return found.expand(message)
    if "RPC that terminated with" in text:
        return f"the Spark Connect server failed: {grpc_details(text)}"
    causes = re.findall(r"^(?:Caused by: |: )?[\w.$]*(?:Exception|Error): (.+)", text, re.MULTILINE)
    root = re.sub(
        r"^Job aborted due to stage failure: (Task .*? most recent failure: .*?\): )?", "", (causes or [text])[-1]
    )
    return f"{root.splitlines()[0][:300]} (--verbose shows the trace)"


def explain(error: BaseException, conf: Mapping[str, str], out: str = "") -> str:
    """The cause and what to do, with no trace and no secret."""
    return redacted(_cause(error, out), secrets_in(conf))
