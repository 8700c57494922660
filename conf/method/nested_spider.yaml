# Nested-SPIDER, the paper's Algorithm 3.
name: nested_spider

# Its settings are in the files of its parts:
#   estimator/spider.yaml
#   solver/npag.yaml
#   schedule/inv_sqrt.yaml
