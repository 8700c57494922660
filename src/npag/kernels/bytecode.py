"""What a code object does and what it reads, whatever its docstrings, comments and line numbers."""

import dis
import functools
import hashlib
import inspect
import sys
from collections.abc import Iterator
from types import CodeType
from typing import NamedTuple

_CONSTANTS, _NAMES = frozenset(dis.hasconst), frozenset(dis.hasname)
_FREE = frozenset([*dis.hasfree, dis.opmap["LOAD_DEREF"]])  # which Python 3.14 lists among the locals
_CACHE = dis.opmap["CACHE"]
# These operands' low bits only say that a call follows.
_FLAG_BITS = {"LOAD_GLOBAL": 1, "LOAD_ATTR": int(sys.version_info >= (3, 12)), "LOAD_SUPER_ATTR": 2}
_VARIADIC = inspect.CO_VARARGS | inspect.CO_VARKEYWORDS
# The body of a module or a class stores these as it does any other constant.
_IGNORED = ("STORE_NAME", "__doc__"), ("STORE_NAME", "__firstlineno__")


class Summary(NamedTuple):
    """Of a code object together with those within it."""

    digest: str
    variables: tuple[tuple[str, ...], ...]  # globals and closure variables, as ("np", "linalg", "norm")
    attributes: frozenset[str]  # with its strings, any of which `getattr` may be given
    imports: frozenset[str]


@functools.cache
def summarize(code: CodeType) -> Summary:
    listing: list[tuple[str, object]] = []
    variables: list[tuple[str, ...]] = []
    attributes, imports, is_dotted = set[str](), set[str](), False
    for operation, operand in _instructions(code):
        is_attribute = operation in ("LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR")
        is_variable = operation in ("LOAD_GLOBAL", "LOAD_NAME") or (
            operation.endswith("DEREF") and operand in code.co_freevars
        )
        if is_variable:
            variables.append((str(operand),))
        elif is_attribute:
            attributes.add(str(operand))
            if is_dotted:
                variables[-1] += (str(operand),)
        elif operation == "IMPORT_NAME":
            imports.add(str(operand))
        elif isinstance(operand, CodeType):
            within = summarize(operand)
            variables += within.variables
            attributes |= within.attributes
            imports |= within.imports
            operand = within.digest
        elif isinstance(operand, frozenset):  # whose order differs between processes
            operand = sorted(map(repr, operand))
        elif operation == "LOAD_CONST":
            items = operand if isinstance(operand, tuple) else (operand,)
            attributes.update(item for item in items if isinstance(item, str))
        is_dotted = is_variable or (is_dotted and is_attribute)
        if (operation, operand) in _IGNORED and listing[-1][0].startswith(("LOAD_CONST", "LOAD_SMALL_INT")):
            listing.pop()
        else:
            listing.append((operation, operand))
    arguments = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_flags & _VARIADIC
    facts = listing, arguments, code.co_varnames, code.co_exceptiontable
    digest = hashlib.sha256(repr(facts).encode()).hexdigest()
    return Summary(digest, tuple(dict.fromkeys(variables)), frozenset(attributes), frozenset(imports))


def _instructions(code: CodeType) -> Iterator[tuple[str, object]]:
    """Constants and names by value, since a docstring shifts their indices.

    `dis.get_instructions` takes several times as long, which every start would pay.
    """
    cells = (name for name in code.co_cellvars if name not in code.co_varnames)
    slots, high = (*code.co_varnames, *cells, *code.co_freevars), 0
    for opcode, low in zip(code.co_code[::2], code.co_code[1::2], strict=True):
        if opcode == _CACHE:
            continue
        operation, argument = dis.opname[opcode], high | low
        high = argument << 8 if opcode == dis.EXTENDED_ARG else 0
        if opcode in _CONSTANTS:
            yield operation, code.co_consts[argument]
        elif opcode in _NAMES:
            yield operation, code.co_names[argument >> _FLAG_BITS.get(operation, 0)]
        elif opcode in _FREE:
            yield operation, slots[argument]
        elif opcode != dis.EXTENDED_ARG:
            yield operation, argument
