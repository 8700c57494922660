# Newton steps with sampled curvature, and nothing to tune. It is the quickest choice.
name: auto

# Its settings are in the files of its parts:
#   estimator/spider.yaml
#   solver/auto.yaml
