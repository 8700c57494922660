# ProxSARAH with constant steps.
name: prox_sarah_cstp

# Its settings are in the files of its parts:
#   estimator/sarah.yaml
#   solver/prox_sarah.yaml
