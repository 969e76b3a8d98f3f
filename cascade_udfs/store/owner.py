"""Who holds a lock."""

import os
import socket
from datetime import UTC, datetime

import msgspec
import psutil

from cascade_udfs.errors import CascadesError


class Owner(msgspec.Struct):
    """A process. Its start time tells it from a later one with the same number."""

    host: str
    pid: int
    started: float

    @classmethod
    def this_process(cls) -> "Owner":
        """The running one."""
        return cls(socket.gethostname(), os.getpid(), psutil.Process().create_time())

    @classmethod
    def parse(cls, content: bytes | None) -> "Owner | None":
        """The owner that a lock file names; None while the file is being written."""
        try:
            return msgspec.json.decode(content or b"", type=cls)
        except msgspec.DecodeError:
            return None

    def is_known_dead(self) -> bool:
        """Whether it ran on this machine and has ended."""
        if self.host != socket.gethostname():
            return False
        try:
            process = psutil.Process(self.pid)
            return abs(process.create_time() - self.started) > 5 or process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True


def describe(owner: Owner | None) -> str:
    """The owner, for a message."""
    if owner is None:
        return "a process that has just started"
    since = datetime.fromtimestamp(owner.started, UTC)
    return f"process {owner.pid} on {owner.host}, started {since:%Y-%m-%d %H:%M:%S} UTC"


def in_use(out: str, holder: str) -> CascadesError:
    """The refusal of a second run."""
    return CascadesError(f"{out} is locked by another run ({holder}). Wait until it ends, or stop it")


def moved(out: str) -> CascadesError:
    """Give the failure of a run whose OUT is no longer where it was."""
    return CascadesError(
        f"{out} was moved or deleted during this run, or its lock was. If it was moved, nothing is lost: "
        "run the same command again with its new path"
    )
