"""Naming runs so that a later run can tell whether an earlier one is still alive.

Leases and temporary output files carry the name of the run that made them. They can be taken over
or removed at once if that run is known to be dead.
"""

import hashlib
import os
import re
import socket
import uuid
from functools import cache
from pathlib import Path

import psutil

# A run's name is a machine identifier, a process ID and a random part. The first two are captured.
RUN_NAME = r"([0-9a-f]{16})-(\d{1,9})-[0-9a-f]{32}"


def new_run_name() -> str:
    """Return a unique name for a run in this process. It matches `RUN_NAME`."""
    return f"{_machine_id()}-{os.getpid()}-{uuid.uuid4().hex}"


def is_running(run_name: str) -> bool | None:
    """Return whether the named run's process is alive, or None if that cannot be seen from here."""
    match = re.fullmatch(RUN_NAME, run_name)
    if not match:
        return None
    machine, process_id = match.groups()
    if machine != _machine_id():
        return None
    try:
        return bool(psutil.Process(int(process_id)).status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False
    except psutil.Error:
        return None


@cache
def _machine_id() -> str:
    """Return an identifier that two processes share only if they see the same process IDs.

    The host name is not enough, because containers may share one.
    """
    try:
        boot_id = Path("/proc/sys/kernel/random/boot_id").read_text()
        pid_namespace = os.readlink("/proc/self/ns/pid")
        system = f"{boot_id}{pid_namespace}"
    except OSError:
        system = f"{uuid.getnode()}{psutil.boot_time()}"
    return hashlib.sha256(f"{socket.gethostname()}{system}".encode()).hexdigest()[:16]
