"""Keeps the time to compile in proportion to the code, however deep its calls go.

numba copies each callee into its caller and compiles it again there, at every level. Here a subroutine only
names those that it calls. A kernel takes one copy of each, since the cache must hold it whole.
"""

import sys
from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typed_passes import NativeLowering

from cisar_core.kernels.borrowing import Borrowing
from cisar_core.kernels.recycling import add_recycling

DEEPEST = 3000  # frames: numba compiles a callee from within its caller, with some 50 for each level


class _Library(JITCodeLibrary):
    """A function's code."""

    is_inlined = is_whole = is_outermost = False

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.called: dict[Any, None] = {}  # in order: the functions below this one that it holds no copy of

    def add_ir_module(self, module: Any) -> None:
        # Callees would inherit numba's own option for this, and be compiled once with it and once without.
        for function in module.functions if self.is_inlined else ():
            if not function.is_declaration:
                function.attributes.add("alwaysinline")
        super().add_ir_module(module)

    def add_linking_library(self, library: Any) -> None:
        library._ensure_finalized()
        if isinstance(library, _Library) and not library.is_inlined:
            self.called[library] = None
        else:
            super().add_linking_library(library)
        self.called |= getattr(library, "called", {})

    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        if self.is_whole:
            for library in self.called:  # each of them is optimised already
                self._reload_init.update(library._reload_init)
                self._final_module.link_in(library._get_module_for_linking(), preserve=True)
            add_recycling(self._final_module)

    def _finalize_final_module(self) -> None:
        """A part needs no machine code of its own. numba asks only for a place to keep its environment."""
        whole = self._final_module
        if not self.is_whole:
            names = (each.name for each in whole.global_variables if "NumbaEnv" in each.name)
            self._final_module = binding.parse_assembly(
                "".join(f'@"{each}" = common global ptr null\n' for each in names)
            )
        super()._finalize_final_module()
        self._engine_module, self._final_module = self._final_module, whole

    def _get_module_for_linking(self) -> Any:
        """numba keeps this beside the machine code, and takes the names of the entry points from it."""
        if not self.is_outermost:
            return super()._get_module_for_linking()
        entries = (each for each in self.get_defined_functions() if each.linkage == binding.Linkage.external)
        return binding.parse_assembly(
            "".join(f'define void @"{each.name}"() {{ unreachable }}' for each in entries)
        )


class Subroutine(Compiler):
    """numba's `pipeline_class` for such a function."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        sys.setrecursionlimit(max(sys.getrecursionlimit(), DEEPEST))
        library = self.state.library = _Library(self.state.targetctx.codegen(), type(self).__name__)
        library.is_inlined, library.is_whole = isinstance(self, Inlined), isinstance(self, Whole)
        library.is_outermost = isinstance(self, Outermost)
        library.enable_object_caching()

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (Borrowing if each is NativeLowering else each, name) for each, name in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]


class Inlined(Subroutine):
    pass


class Whole(Subroutine):
    pass


class Outermost(Whole):
    pass
