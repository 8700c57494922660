site_name: npag
strict: true
theme:
  name: readthedocs
  highlightjs: false
nav:
  - index.md
  - Use:
      - running.md
      - python.md
      - portfolio.md
      - risks.md
      - terms.md
      - auto.md
      - data.md
      - own-problem.md
      - coupled.md
      - pytorch.md
      - own-method.md
  - Compare:
      - methods.md
      - sweeps.md
      - reports.md
      - suite.md
      - tracking.md
  - Evidence:
      - theory.md
      - paper.md
      - performance.md
  - Reference:
      - config.md
      - api.md
      - results.md
      - architecture.md
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: true
            show_root_heading: true
            show_source: false
