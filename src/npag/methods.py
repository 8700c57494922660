"""The named methods. Each is a choice of parts, and none has a loop of its own."""

from npag.auto.solver import Auto
from npag.engine.method import Method
from npag.estimators import (
    Bsgd,
    CorrectedAverage,
    GrowingSpider,
    LaggedAverage,
    Lsvrg,
    MovingAverage,
    Msvr,
    Saga,
    Sarah,
    Sox,
    Spider,
    Storm,
    Svrg,
    Vrsc,
)
from npag.registry import register
from npag.solvers import NPAG, Delayed, Diminishing, Nasa, ProxGradient, ProxSarah


@register("method", "nested_spider")
def nested_spider() -> Method:
    """Nested-SPIDER, the paper's Algorithm 3."""
    return Method(Spider(), NPAG())


@register("method", "prox_spider")
def prox_spider() -> Method:
    """Prox-SPIDER, the paper's Algorithm 2, which is Algorithm 3 at one level."""
    return nested_spider()


@register("method", "prox_svrg")
def prox_svrg() -> Method:
    """SVRG under the normalised step."""
    return Method(Svrg(), NPAG())


@register("method", "prox_saga")
def prox_saga() -> Method:
    """SAGA under the normalised step."""
    return Method(Saga(), NPAG())


@register("method", "prox_sarah_cstp")
def prox_sarah_cstp() -> Method:
    """ProxSARAH with constant steps."""
    return Method(Sarah(), ProxSarah(steps="constant"))


@register("method", "prox_sarah_vstp")
def prox_sarah_vstp() -> Method:
    """ProxSARAH with variable steps."""
    return Method(Sarah(), ProxSarah(steps="variable"))


@register("method", "civr")
def civr() -> Method:
    """CIVR: SPIDER under the plain proximal step."""
    return Method(Spider(), ProxGradient())


@register("method", "spider_boost")
def spider_boost() -> Method:
    """Prox-SpiderBoost, which is CIVR at one level."""
    return civr()


@register("method", "civr_adp")
def civr_adp() -> Method:
    """CIVR with batches that grow."""
    return Method(GrowingSpider(), ProxGradient())


@register("method", "c_saga")
def c_saga() -> Method:
    """C-SAGA: SAGA tables under the plain proximal step."""
    return Method(Saga(), ProxGradient())


@register("method", "vrsc_pg")
def vrsc_pg() -> Method:
    """VRSC-PG, for two levels."""
    return Method(Vrsc(), ProxGradient())


@register("method", "scgd")
def scgd() -> Method:
    """SCGD: a moving average of the inner value, and diminishing steps."""
    return Method(MovingAverage(), Diminishing())


@register("method", "asc_pg")
def asc_pg() -> Method:
    """ASC-PG: SCGD with extrapolation. Beyond two levels it is accelerated T-SCGD."""
    return Method(MovingAverage(extrapolate=True, shared_batch=False), Diminishing())


@register("method", "t_scgd")
def t_scgd() -> Method:
    """Basic T-SCGD, which is SCGD at any depth."""
    return scgd()


@register("method", "nasa")
def nasa() -> Method:
    """NASA: one time scale for the value, the gradient and the step."""
    return Method(LaggedAverage(), Nasa())


@register("method", "smvr")
def smvr() -> Method:
    """SMVR: STORM on every value and Jacobian, and diminishing steps."""
    return Method(Storm(), Diminishing())


@register("method", "lsvrg")
def lsvrg() -> Method:
    """LSVRG: SVRG with a risk's weights on the rows fixed at each snapshot."""
    return Method(Lsvrg(), ProxGradient())


@register("method", "scsc")
def scsc() -> Method:
    """SCSC: STORM on the values, fresh Jacobians, and diminishing steps."""
    return Method(CorrectedAverage(), Diminishing())


@register("method", "bsgd")
def bsgd() -> Method:
    """BSGD, for coupled problems: each inner mean comes from its batch alone, which is biased."""
    return Method(Bsgd(), Delayed())


@register("method", "sox")
def sox() -> Method:
    """SOX, for coupled problems: a moving average for each block, and momentum."""
    return Method(Sox(), Delayed())


@register("method", "msvr_v1")
def msvr_v1() -> Method:
    """MSVR v1, for coupled problems: SOX, with a correction for the steps that a block has missed."""
    return Method(Msvr(version=1), Delayed())


@register("method", "msvr_v2")
def msvr_v2() -> Method:
    """MSVR v2: v1, with STORM's correction of the direction."""
    return Method(Msvr(version=2), Delayed())


@register("method", "msvr_v3")
def msvr_v3() -> Method:
    """MSVR v3: v2, with exact snapshots and a constant step."""
    return Method(Msvr(version=3, decay=0.0), ProxGradient())


@register("method", "auto")
def auto() -> Method:
    """Newton steps with sampled curvature, and nothing to tune. It is the quickest choice."""
    return Method(Spider(), Auto())
