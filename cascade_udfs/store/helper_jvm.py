"""Hadoop's client for a Python worker, which has no way into its executor's JVM.

The worker starts a small JVM of its own, with the executor's Java and jars, and the driver's Hadoop settings, user and
tokens. It listens on loopback, asks for a secret, and ends with the worker.
"""

import os
import resource
import subprocess
import threading
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from glob import escape, glob
from typing import Any, NamedTuple

import psutil
from py4j.java_gateway import GatewayParameters, JavaGateway

from cascade_udfs.errors import CascadesError

_CLASS_PATH = ("-cp", "-classpath", "--class-path")
_MODULE_ACCESS = ("--add-opens", "--add-exports")
_TAKE_A_VALUE = (*_CLASS_PATH, *_MODULE_ACCESS, "--add-modules", "--add-reads", "--module-path", "-p", "--patch-module")
_ONLY_FOR_THE_EXECUTOR = ("-Dcom.sun.management.", "-Dlog4j")  # It holds their ports and their log files.
_OPTION_VARIABLES = ("JAVA_TOOL_OPTIONS", "JDK_JAVA_OPTIONS", "_JAVA_OPTIONS")

# `spark.executor.pyspark.memory` limits address space, and cannot be raised again. By default, Java reserves 1 GB of
# that for classes alone.
_SMALL = ["-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:CompressedClassSpaceSize=96m"]
_HEAP_BYTES = 512 << 20
_LINES_KEPT = 4


class Java(NamedTuple):
    """What the helper takes from the command of another JVM."""

    program: str
    class_path: str
    options: list[str]

    @classmethod
    def like(cls, program: str, arguments: Iterable[str]) -> "Java":
        """Take the class path, the properties and the access to modules. Agents and sizes are left out."""
        class_path = os.environ.get("CLASSPATH", "")
        options = []
        words = iter(arguments)
        for word in words:
            if not word.startswith(("-", "@")):
                break  # This is the main class, and the rest is for it.
            if word in _TAKE_A_VALUE:
                word = f"{word}={next(words, '')}"
            name, _, value = word.partition("=")
            if name in _CLASS_PATH:
                class_path = value
            elif name in _MODULE_ACCESS or (name.startswith("-D") and not name.startswith(_ONLY_FOR_THE_EXECUTOR)):
                options.append(word)
        return cls(program, class_path, options)


def _heap_bytes() -> int:
    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    if limit == resource.RLIM_INFINITY:
        return _HEAP_BYTES
    return min(_HEAP_BYTES, limit // 4)


class Helper:
    """One running JVM, which is the given user to Hadoop."""

    def __init__(self, java: Java, user: str) -> None:
        command = [java.program, "-XX:+IgnoreUnrecognizedVMOptions", *java.options, *_SMALL]
        command += [f"-Xmx{_heap_bytes() >> 20}m", "-cp", java.class_path]
        command += ["py4j.GatewayServer", "--die-on-broken-pipe", "--enable-auth", "0"]
        variables = {**os.environ, "HADOOP_USER_NAME": user, "MALLOC_ARENA_MAX": "1"}  # An arena reserves 64 MB.
        for name in (*_OPTION_VARIABLES, "HADOOP_PROXY_USER"):
            variables.pop(name, None)
        self.process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=variables,
            text=True,
            errors="replace",
            start_new_session=True,
        )
        assert self.process.stdout is not None
        self._output = self.process.stdout
        self._said: deque[str] = deque(maxlen=_LINES_KEPT)
        self.jvm = JavaGateway(gateway_parameters=self._address()).jvm
        self._listener = threading.Thread(target=self._listen, name="helper-jvm", daemon=True)
        self._listener.start()

    def _address(self) -> GatewayParameters:
        """Read the port and the secret, which py4j prints after any warnings of Java's."""
        for line in self._output:
            if line.strip().isdigit():
                return GatewayParameters(port=int(line), auth_token=self._output.readline().rstrip("\n"))
            self._note(line)
        raise CascadesError(
            f"a Python worker could not start the JVM through which it reaches Hadoop ({self._ending()}). "
            "Check spark.executor.extraJavaOptions, and raise spark.executor.pyspark.memory if that is set"
        )

    def _note(self, line: str) -> None:
        words = line.strip("# \n")
        if words and not line.startswith("\t"):  # Those are the frames of a trace.
            self._said.append(words[:200])

    def _listen(self) -> None:
        for line in self._output:
            self._note(line)

    def _ending(self) -> str:
        status = self.process.wait()
        if status < 0:
            return "; ".join([f"killed by signal {-status}", *self._said])
        return "; ".join([f"exit status {status}", *self._said])

    def last_words(self) -> str | None:
        """Say how the JVM ended, or give None if it still runs."""
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(1)  # Its sockets close just before it ends.
            self._listener.join(1)
            return self._ending()
        return None


def _executor() -> psutil.Process:
    for process in psutil.Process().parents():
        if os.path.basename(process.cmdline()[0]) == "java":
            return process
    raise CascadesError("a Python worker cannot find its executor's JVM, which it needs to reach OUT")


def _java_of_executor() -> Java:
    from pyspark import SparkFiles  # Only a worker, which has loaded it already, comes here.

    executor = _executor()
    arguments = []
    for name in _OPTION_VARIABLES:
        arguments += [word for word in os.environ.get(name, "").split() if word.startswith("-D")]
    java = Java.like(executor.exe(), [*arguments, *executor.cmdline()[1:]])
    class_path = [SparkFiles.getRootDirectory(), java.class_path]
    for folder in (SparkFiles.getRootDirectory(), os.getcwd()):
        class_path += glob(f"{escape(folder)}/*.jar")
    return java._replace(class_path=os.pathsep.join(class_path))


_helpers: dict[str, Helper] = {}


def helper_for(user: str) -> Helper:
    """Give this worker's helper. One that has ended is replaced, so that Spark's next try at the task can work."""
    if user not in _helpers or _helpers[user].process.poll() is not None:
        _helpers[user] = Helper(_java_of_executor(), user)
    return _helpers[user]


def why_ended() -> str | None:
    """Say how this worker's helper ended, if it has one that did."""
    for helper in _helpers.values():
        if words := helper.last_words():
            return words
    return None


def bytes_of(jvm: Any, writable: Any) -> bytes:
    """Give one of Hadoop's objects as it writes itself."""
    written = jvm.java.io.ByteArrayOutputStream()
    writable.write(jvm.java.io.DataOutputStream(written))
    return bytes(written.toByteArray())


def _read_into(jvm: Any, writable: Any, content: bytes) -> Any:
    writable.readFields(jvm.java.io.DataInputStream(jvm.java.io.ByteArrayInputStream(content)))
    return writable


class Client(NamedTuple):
    """Hadoop's client as the driver has it, in a form that can be sent to a worker."""

    settings: bytes
    user: str
    tokens: bytes  # Spark keeps the driver's delegation tokens fresh, as it does those of an executor's own JVM.

    @classmethod
    def of(cls, jvm: Any, settings: bytes) -> "Client":
        """Take the user and the tokens that a JVM has now."""
        user = jvm.org.apache.hadoop.security.UserGroupInformation.getCurrentUser()
        return cls(settings, user.getShortUserName(), bytes_of(jvm, user.getCredentials()))

    def on_worker(self) -> tuple[Any, Any]:
        """Give the helper's JVM, and in it the driver's `Configuration`."""
        helper = helper_for(self.user)
        return helper.jvm, _configured(helper, self)


@lru_cache(maxsize=1)
def _configured(helper: Helper, client: Client) -> Any:
    jvm = helper.jvm
    configuration = _read_into(jvm, jvm.org.apache.hadoop.conf.Configuration(False), client.settings)
    security = jvm.org.apache.hadoop.security
    security.UserGroupInformation.setConfiguration(configuration)
    tokens = _read_into(jvm, security.Credentials(), client.tokens)
    security.UserGroupInformation.getCurrentUser().addCredentials(tokens)
    return configuration
