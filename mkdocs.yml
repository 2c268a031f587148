site_name: streamhaar
theme: {name: readthedocs, highlightjs: false}
nav:
  - Tutorial: index.md
  - Command line: cli.md
  - Formats: formats.md
  - Normalising: normalising.md
  - Alleles: alleles.md
  - Method: method.md
  - Calls and cohort questions: analysis.md
  - Genes: genes.md
  - Peaks: peaks.md
  - The report: report.md
  - Clusters: clusters.md
  - Accuracy: accuracy.md
  - Performance: performance.md
  - Python reference: api.md
  - Stores: stores.md
  - Architecture: architecture.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., storage]
          options:
            preload_modules: [streamhaar_storage]
            show_root_heading: true
            show_source: false
            members_order: source
