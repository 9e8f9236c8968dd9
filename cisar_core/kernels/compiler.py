"""Compiles kernels with numba, and keeps the machine code between runs.

numba's own cache fails in a read-only install, and misses edits to functions in other files. So the
cache lives in a writable folder whose name is a digest of every kernel source. Installs of the same
code share it.
"""

import hashlib
import logging
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import caching, event
from numba.extending import overload, register_jitable

from cisar_core.kernels.linking import Inlined, Outermost, Subroutine, Whole
from cisar_core.version import __version__

PACKAGE = Path(__file__).resolve().parent.parent
KERNEL_FOLDERS = ("kernels", "optics", "observations", "surface", "forward", "inversion", "products", "grids")
# Modules whose values are compiled in.
KERNEL_CONSTANTS = {"gases", "layout", "quadrature", "quality", "rayleigh", "site_model", "state", "status"}
KERNEL_CONSTANTS |= {"geometry", "series", "water", "windows"}
# Sums keep their order. A vectorised loop falls back on a plain one when its arrays lie close together,
# so with reordering the last digits would depend on where memory happens to be allocated.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
OPTIONS["no_cfunc_wrapper"] = True  # no C code calls a kernel, and such wrappers are slow to compile

log = logging.getLogger("cisar")


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A part of a kernel. It stays a plain function when Python calls it."""
    return register_jitable(pipeline_class=Inlined, **OPTIONS)(function)


def subroutine(function: Callable[..., Any]) -> Callable[..., Any]:
    """Likewise, but large enough to be worth a call."""
    return register_jitable(pipeline_class=Subroutine, _nrt=True, **OPTIONS)(function)


def in_place(function: Callable[..., Any]) -> Callable[..., Any]:
    """A subroutine that makes no array. Without numba's runtime, taking a row counts no references."""
    return register_jitable(pipeline_class=Subroutine, _nrt=False, **OPTIONS)(function)


def in_kernels(plain: Callable[..., Any], inline: bool = True) -> Callable[..., Any]:
    """Marks the code that kernels run in place of a `plain` function. It too makes no array."""

    def register(function: Callable[..., Any]) -> None:
        options: Any = OPTIONS | {"_nrt": False, "pipeline_class": Inlined if inline else Subroutine}
        overload(plain, jit_options=options, strict=False)(lambda *_: function)

    return register


def kernel(
    function: Callable[..., Any], pipeline: type = Whole, is_brief: bool = False
) -> Callable[..., Any]:
    """A compiled function that Python calls. It is serial: processes give the parallelism."""
    folder = cache_folder()
    config: Any = numba.config
    previous = config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES
    config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES = str(folder), f"{__name__}.{Locator.__name__}"
    try:
        options: Any = OPTIONS | {"cache": folder is not None, "nogil": not is_brief}
        return numba.njit(pipeline_class=pipeline, **options)(function)
    finally:
        config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES = previous


def outermost_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """One that no other kernel may call. It keeps no source to link, and so loads in less time and memory."""
    return kernel(function, Outermost)


def brief_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """An outermost one that keeps Python's lock. Another thread that got it would keep it for far longer."""
    return kernel(function, Outermost, is_brief=True)


class Locator(caching.UserProvidedCacheLocator):
    """Names a kernel's subfolder after that of its source, without the path of the install."""

    @classmethod
    def get_suitable_cache_subpath(cls, py_file: str) -> str:
        return Path(py_file).parent.name


@cache
def cache_folder() -> Path | None:
    """CISAR_CACHE_DIR, the user's cache or a private temporary folder: the first that is writable."""
    digest = hashlib.sha256(f"{__version__} {numba.__version__}".encode())
    digest.update((PACKAGE / "tuning.py").read_bytes())
    for name in KERNEL_FOLDERS:
        for path in sorted((PACKAGE / name).rglob("*.py")):
            source = path.read_bytes()
            if name == "kernels" or b"cisar_core.kernels.compiler" in source or path.stem in KERNEL_CONSTANTS:
                digest.update(source)
    name = f"kernels-{digest.hexdigest()[:16]}"
    for root in (os.environ.get("CISAR_CACHE_DIR"), platformdirs.user_cache_dir("cisar")):
        if root and _writable(Path(root, name)):
            return Path(root, name)
    private = _private_temporary_folder()
    return private / name if private and _writable(private / name) else None


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _private_temporary_folder() -> Path | None:
    """Cached code is executed, so nobody else may be able to write it."""
    if not hasattr(os, "getuid"):
        return None
    try:
        folder = Path(tempfile.gettempdir(), f"cisar-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
    except OSError:
        return None
    return folder if found.st_uid == os.getuid() and not found.st_mode & 0o077 else None


class _CompilingNotice(event.Listener):
    """Says once why the first run is slow."""

    said = False

    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""  # code from `exec` may have none
        if not self.said and module.startswith("cisar_core"):
            self.said = True
            log.warning("compiling the numerical kernels; this happens once and takes a few minutes")

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompilingNotice())
