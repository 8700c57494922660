# CIVR with batches that grow.
name: civr_adp

# Its settings are in the files of its parts:
#   estimator/growing_spider.yaml
#   solver/prox_gradient.yaml
