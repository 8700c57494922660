"""The modules in which released names were once defined. Pickles name them, and programs may import them."""

import importlib
import sys

_NOW_IN = {
    "npag.problems.base": "npag.levels.base",
    "npag.problems.compiled_level": "npag.levels.compiled_level",
    "npag.problems.constants": "npag.levels.bounds",
    "npag.problems.derivatives": "npag.levels.derivatives",
    "npag.problems.level": "npag.levels.level",
    "npag.problems.problem": "npag.levels.problem",
    "npag.problems.row_level": "npag.levels.row_level",
    "npag.solvers.auto": "npag.auto.solver",
    "npag.solvers.method": "npag.engine.method",
    "npag.solvers.minimize": "npag.engine.minimize",
    "npag.solvers.reference": "npag.engine.reference",
    "npag.solvers.result": "npag.engine.result",
}

for _old, _new in _NOW_IN.items():
    _package, _, _name = _old.rpartition(".")
    sys.modules[_old] = importlib.import_module(_new)
    setattr(importlib.import_module(_package), _name, sys.modules[_old])
