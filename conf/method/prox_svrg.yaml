# SVRG under the normalised step.
name: prox_svrg

# Its settings are in the files of its parts:
#   estimator/svrg.yaml
#   solver/npag.yaml
#   schedule/inv_sqrt.yaml
