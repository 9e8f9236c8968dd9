"""Keeps the time to compile in proportion to the code, however deep its calls go.

numba copies each callee into its caller and compiles it again there, at every level. Here a subroutine only
names those that it calls. A kernel takes one copy of each, since the cache must hold it whole.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Library(JITCodeLibrary):
    """A function's code."""

    is_inlined = is_whole = False

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.called: dict[Any, None] = {}  # in order: the functions below this one that it holds no copy of

    def add_linking_library(self, library: Any) -> None:
        library._ensure_finalized()
        called = getattr(library, "called", {})
        if isinstance(library, _Library) and not library.is_inlined:
            called = {library: None} | called
        else:
            super().add_linking_library(library)
        for each in called:
            if self.is_whole:
                super().add_linking_library(each)
            else:
                self.called[each] = None


class Subroutine(Compiler):
    """numba's `pipeline_class` for such a function."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        library = self.state.library = _Library(self.state.targetctx.codegen(), type(self).__name__)
        library.is_inlined, library.is_whole = isinstance(self, Inlined), isinstance(self, Whole)
        library.enable_object_caching()


class Inlined(Subroutine):
    pass


class Whole(Subroutine):
    pass
