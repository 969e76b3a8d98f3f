"""How far running tasks have got. Spark itself reports only tasks that have ended, and a dump is one task.

Tasks send the driver small datagrams. If none arrives, as through a firewall, only the display is the poorer.
"""

import secrets
import socket
import struct
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pyspark import TaskContext

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_MESSAGE = struct.Struct("<16sqq")


@dataclass
class Ticker:
    """A task's end of the channel. Each task gets its own copy, and a retried one counts from zero again."""

    address: tuple[str, int] | None = None
    token: bytes = b""
    done: int = 0

    def advance(self, amount: int) -> None:
        """Report more work done."""
        self.done += amount
        if self.address and (task := TaskContext.get()):
            family = socket.AF_INET6 if ":" in self.address[0] else socket.AF_INET
            with suppress(OSError), socket.socket(family, socket.SOCK_DGRAM) as channel:
                key = task.stageId() << 32 | task.partitionId()
                channel.sendto(_MESSAGE.pack(self.token, key, self.done), self.address)


@contextmanager
def listening(spark: "SparkSession", show: Callable[[int], None]) -> Iterator[Ticker]:
    """Call `show` with the work done by all tasks that use the ticker. Listens where the driver does."""
    host = spark.conf.get("spark.driver.host", None) or "127.0.0.1"
    bound = spark.conf.get("spark.driver.bindAddress", None) or host
    token, ended = secrets.token_bytes(16), threading.Event()

    def listen(channel: socket.socket) -> None:
        done: dict[int, int] = {}
        total = 0
        while not ended.is_set():
            with suppress(OSError, struct.error):
                sender, task, amount = _MESSAGE.unpack(channel.recv(64))
                if sender == token:
                    total, done[task] = total + amount - done.get(task, 0), amount
                    show(total)

    with socket.socket(socket.AF_INET6 if ":" in bound else socket.AF_INET, socket.SOCK_DGRAM) as channel:
        try:
            channel.bind((bound.strip("[]"), 0))
        except OSError:
            yield Ticker()
            return
        channel.settimeout(0.05)
        listener = threading.Thread(target=listen, args=(channel,), name="progress", daemon=True)
        listener.start()
        try:
            yield Ticker((host.strip("[]"), channel.getsockname()[1]), token)
        finally:
            ended.set()
            listener.join()
