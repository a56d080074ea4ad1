"""Loaders that change a source while a run reads it."""

import subprocess
import sys
from contextlib import contextmanager

from ssd_dagster._engine.running import batches

_HOLDING = """
import duckdb, sys, time
print(flush=True)
while True:
    try:
        with duckdb.connect(sys.argv[1]) as connection:
            connection.execute(sys.argv[2])
            time.sleep(float(sys.argv[3]))
    except duckdb.IOException:
        pass
    time.sleep(float(sys.argv[4]))
"""


@contextmanager
def holding(database, sql, held, free):
    """Another process that again and again opens the file for writing, and runs ``sql``."""
    arguments = [sys.executable, "-c", _HOLDING, *map(str, (database, sql, held, free))]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            yield
        finally:
            process.kill()


@contextmanager
def before_each_read(change):
    """Call ``change(count)`` in the instant before a run reads rows, which no timing could hit."""
    read, count = batches.read, 0

    def changed_first(*arguments):
        nonlocal count
        change(count)
        count += 1
        return read(*arguments)

    batches.read = changed_first
    try:
        yield
    finally:
        batches.read = read
