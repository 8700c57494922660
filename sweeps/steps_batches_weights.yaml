# @package _global_
# Tune eta and C together with the batch sizes and the averaging weights. Each method searches the keys that
# it has. The methods that average, such as nasa, smvr and sox, depend as much on these as on eta.
hydra:
  mode: MULTIRUN
  sweeper:
    n_trials: 80
    params:
      solver.eta: tag(log, relative, interval(0.01, 300))
      schedule.C: tag(log, relative, interval(0.001, 30))
      estimator.batch_size: tag(log, int(interval(1, 4096)))
      estimator.blocks: tag(log, relative, interval(0.05, 20))
      estimator.averaging: tag(log, interval(0.005, 0.5))
      estimator.forgetting: tag(log, interval(0.005, 1))
      estimator.decay: interval(0, 1)
      solver.decay: interval(0, 1)
