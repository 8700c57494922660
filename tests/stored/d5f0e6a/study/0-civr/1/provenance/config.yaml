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
method:
  name: civr
estimator:
  name: spider
  batch_size: null
  stage_length: null
  restart_batch_size: null
  shared_batch: true
solver:
  name: prox_gradient
  eta: 55.38896746513192
  output: last
schedule:
  name: inv_sqrt
  C: null
tracking:
  name: mlflow
  uri: null
  experiment: null
  run_name: 'civr #1'
  parent_run_id: 604faca29be04096b677f1749d4055c2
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
