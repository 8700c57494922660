# Prox-SPIDER, the paper's Algorithm 2, which is Algorithm 3 at one level.
name: prox_spider

# Its settings are in the files of its parts:
#   estimator/spider.yaml
#   solver/npag.yaml
#   schedule/inv_sqrt.yaml
