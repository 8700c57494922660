"""Giving each setting of a comparison to the methods that have it."""

from collections.abc import Sequence

from npag.errors import InputError, unknown
from npag.lab.config import groups
from npag.lab.config.arguments import part_key
from npag.lab.sweeps.plan import Compose, read_job
from npag.lab.sweeps.request import Variant


def route(variants: Sequence[Variant], compose: Compose) -> list[Variant]:
    """Each variant without the keys that its method lacks. Variants that are then equal become one.

    A method also lacks a key that it would ignore, as a plain step does C, unless they all would.
    A key that no method has is an error.
    """
    given = {key for variant in variants for key in map(part_key, variant.overrides) if key}
    if not given:
        return list(variants)
    declared, used = zip(*(_keys_of_parts(variant, compose) for variant in variants), strict=True)
    for key in sorted(given.difference(*declared)):
        raise unknown("key", key, sorted(set().union(*declared)))
    idle = given.difference(*used)
    return _pruned(variants, [given - own - (idle & has) for has, own in zip(declared, used, strict=True)])


def _keys_of_parts(variant: Variant, compose: Compose) -> tuple[set[str], set[str]]:
    """Those that its parts declare, and those that its method uses."""
    config, declared = compose([line for line in variant.overrides if not part_key(line)]), set()
    for group in groups.METHOD_PARTS:
        node = config.get(group) or {}
        schema = groups.schema(group, node["name"]) if node.get("name") in groups.choices(group) else ()
        declared |= {f"{group}.{field}" for field in (*node, *schema) if field not in ("name", "source")}
    try:
        return declared, read_job(config).method.tunable()
    except InputError:  # a part may need one of the keys, and any other fault will be met again
        return declared, declared


def _pruned(variants: Sequence[Variant], unwanted: list[set[str]]) -> list[Variant]:
    """Each without its unwanted keys. Only those that lose a key can merge, since `seed=1,1` asks for two."""
    kept: dict[object, Variant] = {}
    for number, (variant, keys) in enumerate(zip(variants, unwanted, strict=True)):
        pruned = Variant(
            {key: value for key, value in variant.fixed.items() if key not in keys},
            [line for line in variant.overrides if part_key(line) not in keys],
        )
        kept.setdefault(repr(pruned) if keys else number, pruned)
    return list(kept.values())
