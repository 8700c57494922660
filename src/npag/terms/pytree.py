"""An x with structure, such as a dict of arrays, and the flat vector that methods work on."""

import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from npag.errors import InputError
from npag.kernels.vectors import Vector


@dataclass(frozen=True)
class TreeDef:
    skeleton: Any  # the tree, with an array of each leaf's number in its place
    paths: tuple[str, ...]
    shapes: tuple[tuple[int, ...], ...]
    is_torch: bool

    @property
    def names(self) -> list[str]:
        return [
            f"{path}[{','.join(map(str, at))}]" if shape else path
            for path, shape in zip(self.paths, self.shapes, strict=True)
            for at in np.ndindex(shape)
        ]

    def tree(self, flat: Any) -> Any:
        """Views of a vector from NumPy, JAX or PyTorch."""
        ends = np.cumsum([0, *map(math.prod, self.shapes)]).tolist()
        leaves = [flat[ends[k] : ends[k + 1]].reshape(shape) for k, shape in enumerate(self.shapes)]
        return _map(lambda _, number: leaves[number[0]], self.skeleton)

    def restored(self, flat: Vector) -> Any:
        """A copy for the user, in float64, and as tensors if those were given."""
        return self.tree(sys.modules["torch"].from_numpy(flat.copy()) if self.is_torch else flat.copy())

    def flat(self, tree: Any, what: str, leading: int | None = 0) -> Any:
        """The leaves side by side. Each has so many axes before its own shape; None finds how many."""
        found = dict(_leaves(_as_tree(tree)))
        if found.keys() != set(self.paths):
            raise InputError(
                f"{what} must have the parts {', '.join(self.paths)}, not {', '.join(found) or 'none'}."
            )
        parts: list[Any] = []
        for path, shape in zip(self.paths, self.shapes, strict=True):
            leaf = _array(found[path], f"{what}'s {path}")
            axes = max(leaf.ndim - len(shape), 0) if leading is None else leading
            if leaf.shape[axes:] != shape or (parts and leaf.shape[:axes] != parts[0].shape[:-1]):
                raise InputError(f"{what}'s {path} has the shape {leaf.shape}, and that of x is {shape}.")
            parts.append(leaf.reshape(*leaf.shape[:axes], math.prod(shape)))
        return np.concatenate(parts, axis=-1)


def layout_of(x: Any) -> TreeDef | None:
    """None for a plain vector."""
    tree = _as_tree(x)
    if not _has_structure(tree):
        return None
    leaves, count = _leaves(tree), iter(range(sys.maxsize))
    if len(dict(leaves)) < len(leaves):
        raise InputError("Two parts of x0 have one name. Give them different keys.")
    return TreeDef(
        _map(lambda path, leaf: np.array([next(count)]), tree),
        tuple(path for path, _ in leaves),
        tuple(_array(leaf, f"x0's {path}").shape for path, leaf in leaves),
        any(hasattr(leaf, "detach") for _, leaf in leaves),
    )


def _as_tree(x: Any) -> Any:
    if hasattr(x, "named_parameters"):  # a PyTorch module
        return {name: parameter for name, parameter in x.named_parameters() if parameter.requires_grad}
    return x


def _has_structure(x: Any) -> bool:
    if isinstance(x, list | tuple):
        return any(getattr(part, "ndim", 0) or _has_structure(part) for part in x)
    return isinstance(x, Mapping) or _registered(x) is not None


def _registered(node: Any) -> Any:
    """A class of JAX's or a user's, as its children with their keys and the way to rebuild it."""
    jax = sys.modules.get("jax")
    if jax is None or isinstance(node, float | int | np.ndarray | None):
        return None
    children, structure = jax.tree_util.tree_flatten_with_path(node, is_leaf=lambda each: each is not node)
    return None if jax.tree_util.treedef_is_leaf(structure) else (children, structure)


def _map(function: Callable[[str, Any], Any], node: Any, path: str = "") -> Any:
    def child(key: Any, value: Any) -> Any:
        return _map(function, value, f"{path}.{key}" if path else str(key))

    if isinstance(node, Mapping):
        return {key: child(key, value) for key, value in node.items()}
    if hasattr(node, "_fields"):
        return type(node)(*map(child, node._fields, node))
    if isinstance(node, list | tuple) and _has_structure(node):
        return type(node)(map(child, range(len(node)), node))
    if not isinstance(node, list | tuple) and (found := _registered(node)):
        return found[1].unflatten([child(str(keys[0]).strip(".[]'"), value) for keys, value in found[0]])
    return None if node is None else function(path, node)


def _leaves(tree: Any) -> list[tuple[str, Any]]:
    found: list[tuple[str, Any]] = []
    _map(lambda path, leaf: found.append((path, leaf)) or leaf, tree)  # type: ignore[func-returns-value]
    return found


def _array(leaf: Any, what: str) -> Any:
    try:
        return np.asarray(leaf.detach().cpu().double() if hasattr(leaf, "detach") else leaf, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be an array of numbers: {error}") from error
