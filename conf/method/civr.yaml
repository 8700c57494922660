# CIVR: SPIDER under the plain proximal step.
name: civr

# Its settings are in the files of its parts:
#   estimator/spider.yaml
#   solver/prox_gradient.yaml
