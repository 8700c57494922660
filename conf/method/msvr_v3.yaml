# MSVR v3: v2, with exact snapshots and a constant step.
name: msvr_v3

# Its settings are in the files of its parts:
#   estimator/msvr.yaml, with decay=0.0, with version=3
#   solver/prox_gradient.yaml
