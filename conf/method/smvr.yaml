# SMVR: STORM on every value and Jacobian, and diminishing steps.
name: smvr

# Its settings are in the files of its parts:
#   estimator/storm.yaml
#   solver/diminishing.yaml
