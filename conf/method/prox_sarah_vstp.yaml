# ProxSARAH with variable steps.
name: prox_sarah_vstp

# Its settings are in the files of its parts:
#   estimator/sarah.yaml
#   solver/prox_sarah.yaml, with steps=variable
