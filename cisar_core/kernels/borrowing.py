"""Lets a compiled function use its arguments without counting references to them.

numba counts one for every array in a tuple, each time that the tuple or a part of it gets a name. With a
window's hundred arrays that would take a tenth of the time. But the caller holds the arguments until the call
ends, and a tuple cannot change. So a name that only ever stands for a part of an argument needs no count.
"""

from collections import Counter
from functools import cached_property
from typing import Any

from numba.core import ir, types
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering


class _Lower(Lower):
    _is_counting = True

    @cached_property
    def _borrowed(self) -> set[str]:
        assignments = [each for block in self.blocks.values() for each in block.find_insts(ir.Assign)]
        counts, found = Counter(each.target.name for each in assignments), set[str]()
        waiting = {each.target.name: each.value for each in assignments if counts[each.target.name] == 1}
        while new := {
            name for name in waiting.keys() - found if self._is_borrowed(name, waiting[name], found)
        }:
            found |= new
        return found

    def _is_borrowed(self, name: str, value: Any, so_far: set[str]) -> bool:
        if isinstance(value, ir.Arg):
            return self.typeof(name) == self.typeof(f"arg.{value.name}")
        if (place := self._place(value)) is not None:
            return value.value.name in so_far and self.typeof(name) == self.typeof(value.value.name)[place]
        whole = value.value if isinstance(value, ir.Expr) and value.op == "exhaust_iter" else value
        return (
            isinstance(whole, ir.Var)
            and whole.name in so_far
            and self.typeof(name) == self.typeof(whole.name)
        )

    def _place(self, value: Any) -> int | None:
        """That of the element, if the value is one of a tuple's."""
        if not isinstance(value, ir.Expr) or value.op not in ("getattr", "static_getitem"):
            return None
        whole: Any = self.typeof(value.value.name)
        if value.op == "getattr":
            is_field = isinstance(whole, types.BaseNamedTuple) and value.attr in getattr(whole, "fields", ())
            return whole.fields.index(value.attr) if is_field else None
        return (
            value.index % len(whole)
            if isinstance(whole, types.BaseTuple) and type(value.index) is int
            else None
        )

    def lower_inst(self, inst: Any) -> None:
        name = (
            inst.target.name
            if isinstance(inst, ir.Assign)
            else inst.value
            if isinstance(inst, ir.Del)
            else None
        )
        self._is_counting = name not in self._borrowed
        super().lower_inst(inst)
        self._is_counting = True

    def lower_assign(self, ty: Any, inst: Any) -> Any:
        if not self._is_counting and (place := self._place(inst.value)) is not None:
            return self.builder.extract_value(self.loadvar(inst.value.value.name), place)
        return super().lower_assign(ty, inst)

    def incref(self, typ: Any, val: Any) -> None:
        if self._is_counting:
            super().incref(typ, val)

    def decref(self, typ: Any, val: Any) -> None:
        if self._is_counting:
            super().decref(typ, val)


@register_pass(mutates_CFG=True, analysis_only=False)
class Borrowing(NativeLowering):
    """Takes the place of numba's last pass."""

    _name = "borrowing_lowering"

    @property
    def lowering_class(self) -> type:
        return _Lower
