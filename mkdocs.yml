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
  - Tutorials:
      - tutorial.md
      - own-model.md
  - How to:
      - another-country.md
      - bonds.md
      - surveys.md
      - briefing.md
      - scenarios.md
      - scaling.md
      - other-tools.md
  - Explanations:
      - choosing.md
      - models.md
      - dynamics.md
      - samplers.md
      - trust.md
      - glossary.md
  - Other methods:
      - regression.md
      - extraction.md
      - continuous.md
      - habitat.md
      - filters.md
      - comparing-filters.md
      - own-sampler.md
  - Reference:
      - data.md
      - fitting.md
      - priors.md
      - analysis.md
      - files.md
      - Commands: commands.md
      - Python: python.md
  - Benchmarks:
      - benchmarks.md
      - benchmarks/markets.md
      - benchmarks/engine.md
      - benchmarks/gpu.md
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
