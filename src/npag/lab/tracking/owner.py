"""Which process owns a run, so that a killed run can be told from a live one."""

import functools
import hashlib
import json
import socket
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import psutil

MACHINE_TAG, PROCESS_TAG = "npag.machine", "npag.process"


def owner_tags(pid: int | None = None) -> dict[str, str]:
    """The tags that tie a run to a process: by default, this one."""
    process = psutil.Process(pid)
    return {MACHINE_TAG: machine(), PROCESS_TAG: json.dumps([process.pid, *_birth(process)])}


@functools.cache
def machine() -> str:
    """Equal for two processes only if each can see the other: one host, one container, one user."""
    parts = [socket.gethostname()]
    with suppress(OSError, psutil.Error):
        parts.append(psutil.Process().username())
    with suppress(OSError):
        parts.append(Path("/etc/machine-id").read_text())
    with suppress(OSError):
        parts.append(str(Path("/proc/self/ns/pid").readlink()))
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def is_orphan(tags: Mapping[str, str]) -> bool:
    """Whether the owner is surely dead. In doubt it is not."""
    if tags.get(MACHINE_TAG) != machine():
        return False
    try:
        pid, *birth = json.loads(tags[PROCESS_TAG])
        process = psutil.Process(pid)
        reused = all(abs(now - then) > 2 for now, then in zip(_birth(process), birth, strict=True))
        return reused or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
    except (psutil.Error, KeyError, TypeError, ValueError):
        return False


def is_anothers(tags: Mapping[str, str]) -> bool:
    """Whether another process on this machine owns the run, and lives."""
    is_ours = tags.get(PROCESS_TAG) == owner_tags()[PROCESS_TAG]
    return tags.get(MACHINE_TAG) == machine() and not is_ours and not is_orphan(tags)


def _birth(process: psutil.Process) -> tuple[float, float]:
    # Setting the clock shifts the first on Linux and the second elsewhere, but never both.
    return process.create_time(), process.create_time() - psutil.boot_time()
