"""One source for compiled and plain runs.

A *part* is a `NamedTuple` of arrays, numbers and other parts, with ordinary methods. numba can cache
code over such tuples across processes, which it cannot do for jitclasses or closures.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate
from numba.extending import infer_getattr, lower_builtin, overload

from npag.kernels.classes import is_ours, methods_of, register_methods
from npag.kernels.store import OPTIONS, dispatcher, stored

Part = TypeVar("Part", bound=type)
Function = TypeVar("Function", bound=Callable[..., Any])

# Our kernels never allocate, so they skip reference counting, which a user's keep. A part is passed as
# all its fields, so a call that is not inlined copies hundreds of words.
_WITHIN_KERNELS = {
    **OPTIONS,
    "_nrt": False,
    "forceinline": True,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}

# The methods of a CompiledLevel or a Coupled, whose arrays are as long as the user said that they should be.
_SIZED_BY_THE_USER = ("add_value", "add_jacobian", "draw", "add_gradient", "outer", "outer_gradient")


def compiled(cls: Part) -> Part:
    """Let numba compile the methods of a `NamedTuple` of arrays, numbers and other such tuples.

    The methods stay callable from Python.
    """
    if not (issubclass(cls, tuple) and hasattr(cls, "_fields")):
        raise TypeError(f"npag.compiled needs a NamedTuple class, and {cls.__name__} is not one.")
    for name in register_methods(cls):
        _expose(name)
    return cls


@functools.cache
def _method(part: Any, name: str) -> Any:
    """One dispatcher for each concrete type, or numba takes a part within a like part for recursion."""
    cls = part.instance_class
    options = {**_WITHIN_KERNELS, "_nrt": not is_ours(cls)}
    if name in _SIZED_BY_THE_USER and not is_ours(cls):
        options["boundscheck"] = True
    return stored((methods_of(cls) or {})[name], options)


@infer_getattr
class _Methods(AttributeTemplate):
    """Types `part.method(...)`. `overload_method` would do, but compiles a wrapper around every method."""

    key = numba.types.BaseNamedTuple

    def generic_resolve(self, part: Any, name: str) -> Any:
        if name not in (methods_of(part.instance_class) or ()):
            return None

        class Call(AbstractTemplate):
            key = (compiled, name)

            def generic(self, args: Any, keywords: Any) -> Any:
                method = numba.types.Dispatcher(_method(part, name))
                return method.get_call_type(self.context, (part, *args), keywords).as_method()

        return numba.types.BoundFunction(Call, part)


@functools.cache
def _expose(name: str) -> None:
    @lower_builtin((compiled, name), numba.types.BaseNamedTuple, numba.types.VarArg(numba.types.Any))
    def call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if len(args) < len(signature.args):
            # numba takes a part with no fields for no part at all, and leaves it out of the call.
            args = [context.get_constant_null(signature.args[0]), *args]
        function = context.get_function(numba.types.Dispatcher(_method(signature.args[0], name)), signature)
        context.add_linking_libs(getattr(function, "libs", ()))
        return function(builder, args)


def inner(function: Function) -> Function:
    """A function for kernels to call, which stays plain Python everywhere else."""
    overload(function, strict=False, jit_options=_WITHIN_KERNELS)(lambda *args: function)
    return function


def loop(function: Function) -> Function:
    """A small loop over arrays that is compiled whether a kernel or Python calls it."""
    native = functools.cache(lambda: dispatcher(function))

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        return native()(*args)

    overload(call, strict=False, jit_options=_WITHIN_KERNELS)(lambda *args: function)
    return cast(Function, call)
