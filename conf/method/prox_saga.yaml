# SAGA under the normalised step.
name: prox_saga

# Its settings are in the files of its parts:
#   estimator/saga.yaml
#   solver/npag.yaml
#   schedule/inv_sqrt.yaml
