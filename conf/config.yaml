# Each group's folder has a file for every choice, with its keys and their defaults. docs/config.md lists them all.
# A later entry may override an earlier one: a problem picks its data and risk, and a method its parts.
defaults:
  - settings
  - data: none
  - risk: null
  - regularizer: null
  - estimator: spider
  - solver: npag
  - schedule: inv_sqrt
  - problem: portfolio
  - method: null
  - tracking: mlflow
  - _self_
  - experiment: null
  - sweep: null
  - override hydra/help: npag
  - override hydra/job_logging: npag
  - override hydra/sweeper: npag

hydra:
  callbacks:
    npag:
      _target_: npag.lab.config.hooks.BeforeRun
  hydra_logging:
    formatters:
      simple:
        format: "%(message)s"
  job:
    name: train
  run:
    # With microseconds, so that runs started together do not share a folder.
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
