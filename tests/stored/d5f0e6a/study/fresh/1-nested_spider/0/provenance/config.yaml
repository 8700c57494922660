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
  name: nested_spider
estimator:
  name: spider
  batch_size: null
  stage_length: null
  restart_batch_size: null
  shared_batch: true
solver:
  name: npag
  eta: 0.2431769982591318
  output: last
schedule:
  name: inv_sqrt
  C: 0.5550089398897637
tracking:
  name: mlflow
  uri: null
  experiment: null
  run_name: 'nested_spider #0 on fresh seeds'
  parent_run_id: 604faca29be04096b677f1749d4055c2
stop:
  passes: 20
  samples: null
  seconds: null
  tol: null
seed: 1000
repeats: 2
jobs: null
x0: null
reference: auto
reference_passes: 2000
record_every: null
track_error: false
