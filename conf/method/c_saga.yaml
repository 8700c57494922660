# C-SAGA: SAGA tables under the plain proximal step.
name: c_saga

# Its settings are in the files of its parts:
#   estimator/saga.yaml
#   solver/prox_gradient.yaml
