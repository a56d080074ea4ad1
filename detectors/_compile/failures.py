"""What the modules that build on Numba's internals report when they cannot do their work."""

import warnings


class LinkingError(Exception):
    """A kernel did not compile in the way of ``linking``."""


class NotCompiled(Exception):
    """Holds the name of the file that the cache lacks, and a function that compiles it."""


def warn_of_no_cache() -> None:
    import numba

    warnings.warn(
        f"Compiled detectors cannot be kept with numba {numba.__version__}, so each process "
        "compiles them again. Upgrade ssd-dagster, or install an earlier numba.",
        RuntimeWarning,
        stacklevel=1,
    )
