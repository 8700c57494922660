# @package _global_
# Tune eta and C. "relative" ranges multiply the values that a single run derives from the
# data, so they suit any units.
hydra:
  mode: MULTIRUN
  sweeper:
    n_trials: 40
    params:
      solver.eta: tag(log, relative, interval(0.01, 300))
      schedule.C: tag(log, relative, interval(0.001, 30))
