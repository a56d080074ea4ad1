"""Machine code that runs on other processors than the one that made it."""

import platform

# What the x86-64 ABI calls level 3, in LLVM's names. Polars' usual build needs it too.
_LEVEL_3 = "cx16 sahf popcnt sse3 sse4.1 sse4.2 ssse3 avx avx2 bmi bmi2 f16c fma lzcnt movbe xsave"
_LEVELS = {"x86-64-v3": {f"+{name}" for name in _LEVEL_3.split()}, "generic": set()}


def portable_targets(features: str) -> list[str]:
    """The portable targets, best first, whose code runs on a processor with LLVM's ``features``."""
    return [name for name, needed in _LEVELS.items() if needed <= set(features.split(","))]


def portable_environment() -> dict[str, str]:
    """The variables with which Numba makes the best portable code that this machine can run."""
    from llvmlite import binding

    features = binding.get_host_cpu_features().flatten() if _is_x86() else ""
    return {"NUMBA_CPU_NAME": portable_targets(features)[0], "NUMBA_CPU_FEATURES": ""}


def _is_x86() -> bool:
    return platform.machine().lower() in ("x86_64", "amd64")
