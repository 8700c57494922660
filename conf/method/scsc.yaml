# SCSC: STORM on the values, fresh Jacobians, and diminishing steps.
name: scsc

# Its settings are in the files of its parts:
#   estimator/corrected_average.yaml
#   solver/diminishing.yaml
