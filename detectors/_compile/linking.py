"""Compiling a kernel's parts once.

Numba would give each function its own wrappers and machine code, and then optimise and translate
it again inside every caller. Here a kernel that a kernel calls is only lowered to LLVM's code.
The rest is done once, for the whole that Python calls.
"""

from collections.abc import Callable
from typing import Any

from numba.core import codegen, compiler, registry, types

from detectors._compile.failures import LinkingError


class _WholeLibrary(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """As Numba's, but not for Python's wrapper or for functions that are only declared."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration and not function.name.startswith("_ZN7cpython"):
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)


class _PartLibrary(_WholeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class WholeCompiler(compiler.Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        try:
            state = self.state
            state.library = _WholeLibrary(state.targetctx.codegen(), function.__qualname__)
            state.library.enable_object_caching()
            state.flags.no_cfunc_wrapper = True
            return super().compile_extra(function)
        except Exception as error:
            raise LinkingError from error


class PartCompiler(compiler.Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        state, flags = self.state, self.state.flags
        state.library = _PartLibrary(state.targetctx.codegen(), function.__qualname__)
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        result = super().compile_extra(function)
        # Callers look a function up by its entry point, which a part does not have.
        result = result._replace(entry_point=lambda: None)
        state.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])
        return result


class Part(registry.CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Numba would lower it once more for each constant that it is passed."""
        return super().get_call_template([types.unliteral(each) for each in args], kws)

    def add_overload(self, result: Any) -> None:
        self.overloads[tuple(result.signature.args)] = result
