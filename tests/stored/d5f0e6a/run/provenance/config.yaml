problem:
  name: portfolio
  risk_aversion: 0.2
  l1: 0.01
data:
  name: synthetic
  rows: 200
  spread: 1.0
  assets: 5
  factors: 3
  seed: 0
risk: null
regularizer: null
method: null
estimator:
  name: spider
  batch_size: null
  stage_length: null
  restart_batch_size: null
  shared_batch: true
solver:
  name: npag
  eta: null
  output: last
schedule:
  name: inv_sqrt
  C: null
tracking:
  name: mlflow
  uri: null
  experiment: null
  run_name: null
  parent_run_id: null
stop:
  passes: 20
  samples: null
  seconds: null
  tol: null
seed: 0
repeats: 1
jobs: null
x0: null
reference: auto
reference_passes: 2000
record_every: null
track_error: false
