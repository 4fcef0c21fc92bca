"""A numba dispatcher that optimizes a kernel once, together with all that it calls.

Left to itself, numba gives each small function a Python wrapper and machine code of its own, and optimizes it again
within every caller. Here a function that compiled code calls is only translated, and LLVM sees the whole kernel once.
A function that makes no array also counts no references, which is most of the work of passing named tuples of arrays.
"""

import gc
from collections.abc import Callable, Mapping
from types import FunctionType
from typing import Any

from numba.core import ir, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import AnalysisPass, register_pass
from numba.core.registry import CPUDispatcher
from numba.core.runtime.context import NRTContext
from numba.core.typed_passes import NopythonTypeInference

_OPTIONS = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_INLINED_BYTES = 400
"""Of bytecode: a few lines. LLVM overrates what such a function costs, if it takes arrays or lanes."""
_VIEWS = {"getattr", "getitem", "static_getitem", "build_tuple", "exhaust_iter", "phi", "cast", "null", "undef"}


def _holds_array(kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return any(map(_holds_array, kind))
    plain = types.Number, types.Boolean, types.NoneType, types.SliceType, types.RangeType, types.RangeIteratorType
    return not isinstance(kind, (*plain, types.Pair, types.Callable, types.Module, types.Opaque))


def _is_plain(function: Any) -> bool:
    """Whether it is `len`, or one of odp's own primitives, none of which keeps an array."""
    return function is len or getattr(function, "__module__", "").startswith("odp.")


def _only_borrows(statement: Any, kinds: Any) -> bool:
    """Whether a statement can neither make an array nor keep one."""
    if isinstance(statement, ir.SetItem | ir.StaticSetItem | ir.Return):
        return not _holds_array(kinds[statement.value.name])
    if not isinstance(statement, ir.Assign) or not isinstance(statement.value, ir.Expr):
        return True
    expression, made = statement.value, _holds_array(kinds[statement.target.name])
    if expression.op in _VIEWS:
        return expression.op != "getitem" or not _holds_array(kinds[expression.index.name])
    if expression.op == "call" and not made:
        callee = kinds[expression.func.name]
        if isinstance(callee, types.Dispatcher) or _is_plain(getattr(callee, "typing_key", None)):
            return True
    return not made and not any(_holds_array(kinds[each.name]) for each in expression.list_vars())


class _Uncounted(NRTContext):
    def incref(self, *_: Any) -> None:
        pass

    def decref(self, *_: Any) -> None:
        pass


@register_pass(mutates_CFG=False, analysis_only=True)
class _SkipReferenceCounts(AnalysisPass):
    _name = "odp_skip_reference_counts"

    def __init__(self) -> None:
        AnalysisPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        statements = (each for block in state.func_ir.blocks.values() for each in block.body)
        if all(_only_borrows(each, state.typemap) for each in statements):
            state.targetctx = state.targetctx.subtarget()
            state.targetctx.nrt = _Uncounted(state.targetctx, True)
        return False


class _Unoptimized(JITCodeLibrary):
    """LLVM's text of a function, for its callers to link."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _CalleeCompiler(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        self.state.flags.no_compile = True
        self.state.library = _Unoptimized(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_SkipReferenceCounts, NopythonTypeInference)
        passes.finalize()
        return [passes]


class _Callee(CPUDispatcher):
    """A function as compiled code calls it."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Without this, numba would compile the function anew for each constant that it is given."""
        return super().get_call_template(tuple(map(types.unliteral, arguments)), keywords)

    def add_overload(self, result: Any) -> None:
        # numba finds a callee by its entry point, and this one has none.
        result = result._replace(entry_point=object())
        self.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])
        self.overloads[tuple(result.signature.args)] = result


class _Entry(JITCodeLibrary):
    """numba's own runs the optimizer twice, the first time to prune reference counts, of which few are left."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _EntryCompiler(Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _Entry(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        self.state.library.enable_object_caching()
        return super().define_pipelines()


class _Dispatcher(CPUDispatcher):
    def compile(self, signature: Any) -> Any:
        """The compiler makes millions of objects that last, and collecting among them takes a quarter of its time."""
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile(signature)
        finally:
            if collecting:
                gc.enable()


def _from_python(*arguments: Any) -> Any:
    return _callee(*arguments)  # type: ignore[name-defined]  # noqa: F821


class Kernel(_Dispatcher):
    """A function as Python calls it. Its arguments go by position. `cache` makes the disk cache of a function."""

    def __init__(self, function: Callable[..., Any], cache: Callable[[Any], Any]) -> None:
        options = {"no_cpython_wrapper": True, "forceinline": len(function.__code__.co_code) <= _INLINED_BYTES}
        self._callee = _Callee(function, {}, _OPTIONS | options, _CalleeCompiler)
        self._make_cache, self._entries = cache, dict[Any, Any]()
        super().__init__(self._wrapped(_from_python, {}), {}, _OPTIONS | {"nogil": True}, _EntryCompiler)
        self._cache = cache(self.py_func)
        self.__name__, self.__doc__ = function.__name__, function.__doc__

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._callee)

    @property
    def is_known(self) -> bool:
        """Whether it has been compiled, by this process or by another."""
        return bool(self.overloads) or self._cache.is_stored()

    def entered_by(self, wrapper: Callable[..., Any], names: Mapping[str, Any]) -> Any:
        """The dispatcher of another way in: a function that calls this one as `_callee`, and uses these globals."""
        if wrapper not in self._entries:
            entry = self._entries[wrapper] = _Dispatcher(self._wrapped(wrapper, names), {}, _OPTIONS, _EntryCompiler)
            entry._cache = self._make_cache(entry.py_func)
        return self._entries[wrapper]

    def _wrapped(self, wrapper: Callable[..., Any], names: Mapping[str, Any]) -> FunctionType:
        """numba keys its cache on the file, line and name, so the wrapper takes the function's."""
        function = self._callee.py_func
        name = function.__qualname__ + wrapper.__name__
        place: Any = {"co_filename": function.__code__.co_filename, "co_firstlineno": function.__code__.co_firstlineno}
        scope = {"__name__": function.__module__, "_callee": self._callee, **names}
        return FunctionType(wrapper.__code__.replace(co_name=name, co_qualname=name, **place), scope)
