"""Ports and Dask processes on 127.0.0.1, for tests and benchmarks."""

import socket
import subprocess
import sys
from pathlib import Path

HOST = "127.0.0.1"


def free_port():
    with socket.create_server((HOST, 0)) as probe:
        return probe.getsockname()[1]


def dask(*arguments, **options):
    local = ["--host", HOST, "--no-dashboard", "--dashboard-address", f"{HOST}:0"]
    command = [Path(sys.executable).with_name("dask"), *arguments, *local]
    return subprocess.Popen(command, stderr=subprocess.DEVNULL, **options)


def worker(address, folder, **options):
    settings = ["--no-nanny", "--nthreads", "1", "--local-directory", folder]
    return dask("worker", address, *settings, **options)
