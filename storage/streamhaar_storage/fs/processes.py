"""Telling for certain that the run which left something behind is dead."""

import hashlib
import os
import re
import socket
import uuid
from functools import cache
from pathlib import Path

import psutil

RUN_NAME = r"([0-9a-f]{16})-(\d{1,9})-[0-9a-f]{32}"


@cache
def _machine() -> str:
    """The same only where process ids mean the same. Containers may share a host name."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text()
        marks = f"{boot}{os.readlink('/proc/self/ns/pid')}"
    except OSError:
        marks = f"{uuid.getnode()}{psutil.boot_time()}"
    return hashlib.sha256(f"{socket.gethostname()}{marks}".encode()).hexdigest()[:16]


def new_run_name() -> str:
    return f"{_machine()}-{os.getpid()}-{uuid.uuid4().hex}"


def is_running(run_name: str) -> bool | None:
    """None for a run elsewhere, which cannot be seen from here."""
    match = re.fullmatch(RUN_NAME, run_name)
    if not match or match[1] != _machine():
        return None
    try:
        return bool(psutil.Process(int(match[2])).status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False
    except psutil.Error:
        return None
