"""A method's colour and dashes, which are the same in every figure and every report."""

import itertools
import zlib
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from matplotlib.colors import to_hex, to_rgb

# The first seven are Okabe and Ito's. With the dashes, curves stay apart for colour-blind readers and
# in grey.
_OURS = {
    "nested_spider": "#0072B2",
    "prox_svrg": "#D55E00",
    "c_saga": "#009E73",
    "nasa": "#CC79A7",
    "civr": "#E69F00",
    "auto": "#000000",
    "prox_spider": "#56B4E9",
    "prox_saga": "#117733",
    "prox_sarah_cstp": "#332288",
    "prox_sarah_vstp": "#AA4499",
    "civr_adp": "#882255",
    "vrsc_pg": "#999933",
    "spider_boost": "#44AA99",
    "scgd": "#8C564B",
    "asc_pg": "#CC6677",
    "t_scgd": "#777777",
    "smvr": "#BBAA33",
    "sox": "#6699CC",
    "bsgd": "#AA7744",
    "msvr_v1": "#997700",
    "msvr_v2": "#004488",
    "msvr_v3": "#994455",
    "scsc": "#225555",
    "lsvrg": "#661100",
    "spider + npag + inv_sqrt": "#1F5F99",
}
COLORS = list(_OURS.values())[:7]
_OTHERS = ("#2CA02C", "#E6194B", "#6A3D9A", "#00A0B0", "#7F7F00", "#F032E6", "#A0522D")
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))

Style = dict[str, Any]


def method_styles(methods: Iterable[str]) -> dict[str, Style]:
    """A user's method has the colour of its name, or the next if another of these methods has that."""
    styles, free = {}, list(_OTHERS)
    for method in sorted(set(methods)):
        number = list(_OURS).index(method) if method in _OURS else zlib.crc32(method.encode())
        colour = _OURS.get(method)
        if colour is None:
            turn = itertools.islice(itertools.cycle(_OTHERS), number % len(_OTHERS), None)
            free = free or list(_OTHERS)
            free.remove(colour := next(each for each in turn if each in free))
        styles[method] = {"color": colour, "linestyle": _DASHES[number % len(_DASHES)]}
    return styles


def curve_styles(methods: Sequence[str], known: dict[str, Style] | None = None) -> list[Style]:
    """Several curves of one method get shades of its colour or, with no other method, their own colours."""
    known = known or method_styles(methods)
    seen, styles = Counter[str](), []
    for method in methods:
        base, turn = known[method], seen[method]
        seen[method] += 1
        if len(set(methods)) == 1:
            palette = list(dict.fromkeys([base["color"], *COLORS[1:], *_OTHERS]))
            colour = palette[turn % len(palette)]
        else:
            white = 0.6 * turn / methods.count(method)
            colour = _paler(base["color"], white) if turn else base["color"]
        styles.append(
            {"color": colour, "linestyle": _DASHES[(_DASHES.index(base["linestyle"]) + turn) % len(_DASHES)]}
        )
    return styles


def _paler(colour: str, white: float) -> str:
    red, green, blue = ((1 - white) * part + white for part in to_rgb(colour))
    return to_hex((red, green, blue))
