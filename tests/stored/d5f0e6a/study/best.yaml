params:
  method: civr
  solver.eta: 0.2431769982591318
value: -2.1073185251883
number: 0
folder: 0-civr/0
command: npag train method=civr data=synthetic data.rows=200 data.assets=5 stop.passes=20 solver.eta=0.2431769982591318
fresh:
  value: -2.5462888738032943
  values:
  - -2.366853725805524
  - -2.725724021801064
  folder: fresh/0-civr/0
studies:
  civr:
    params:
      method: civr
      solver.eta: 0.2431769982591318
    value: -2.1073185251883
    number: 0
    folder: 0-civr/0
    command: npag train method=civr data=synthetic data.rows=200 data.assets=5 stop.passes=20 solver.eta=0.2431769982591318
    fresh:
      value: -2.5462888738032943
      values:
      - -2.366853725805524
      - -2.725724021801064
      folder: fresh/0-civr/0
  nested_spider:
    params:
      method: nested_spider
      solver.eta: 0.2431769982591318
      schedule.C: 0.5550089398897637
    value: -2.1073185251883
    number: 0
    folder: 1-nested_spider/0
    command: npag train method=nested_spider data=synthetic data.rows=200 data.assets=5 stop.passes=20 solver.eta=0.2431769982591318 schedule.C=0.5550089398897637
    fresh:
      value: -2.5462888738032943
      values:
      - -2.366853725805524
      - -2.725724021801064
      folder: fresh/1-nested_spider/0
