"""Turning kernels into machine code, and keeping that code on disk.

A detector needs only the names that are exported here. Importing them does not load Numba.

- ``kernels`` has the decorators, which compile a function when it is first called.
- ``dispatchers`` makes Numba's function for a kernel, and ``linking`` compiles its parts once.
- ``cache`` keeps the machine code in one of the ``folders``. A file is named for the ``digest``
  of all that went into it, and for the ``processors`` that can run it.
- ``failures`` has the errors and the warning that these modules share.
- ``parallel`` compiles in helper processes. They run the jobs of ``rehearsal``, which call the
  detectors on made-up data. That is the only module here that imports any detector.
"""

from detectors._compile.kernels import inline_kernel, kernel, plain, summing_kernel

__all__ = ["inline_kernel", "kernel", "plain", "summing_kernel"]
