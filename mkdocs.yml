site_name: jaxts
site_description: Dynamic term structure models in JAX
site_dir: build/site
strict: true
use_directory_urls: false
theme: readthedocs
hooks: [docs/build.py]
exclude_docs: |
  build.py
  __pycache__/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - tables
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_source: false
            show_bases: false
            show_root_heading: true
            docstring_options: {warnings: false}
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Data:
      - data.md
      - surveys.md
  - Models:
      - choosing.md
      - models.md
      - dynamics.md
      - priors.md
      - continuous.md
      - habitat.md
  - Estimating:
      - fitting.md
      - trust.md
      - regression.md
      - extraction.md
      - scaling.md
  - Results:
      - briefing.md
      - analysis.md
      - files.md
  - Filters and samplers:
      - filters.md
      - comparing-filters.md
      - own-model.md
      - own-sampler.md
  - Reference:
      - Commands: commands.md
      - Python: python.md
  - Benchmarks:
      - benchmarks.md
      - benchmarks/markets.md
      - benchmarks/engine.md
      - benchmarks/filters.md
      - benchmarks/papers.md
      - benchmarks/pairs.md
      - benchmarks/presets.md
      - benchmarks/regression.md
      - benchmarks/extraction.md
      - benchmarks/continuous.md
      - benchmarks/habitat.md
      - benchmarks/analysis.md
  - Developing:
      - architecture.md
      - adding-a-model.md
