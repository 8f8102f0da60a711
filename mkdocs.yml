site_name: mosquitojax
site_description: Differentiable models of mosquito populations and the diseases they carry
strict: true
use_directory_urls: false # so that the built pages also open from disk
exclude_docs: "*.py*"

theme:
  name: material
  font: false # no web fonts, so no network
  features: [content.code.copy, navigation.footer, navigation.indexes, navigation.sections]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/fence_examples.py]
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false

nav:
  - index.md
  - Start:
      - getting-started.md
      - own-model.md
      - models.md
  - Guides:
      - data.md
      - records.md
      - fitting.md
      - field-data.md
      - analysis.md
      - control.md
      - sweeps.md
      - forecasts.md
      - weather.md
      - saving.md
      - methods.md
  - Benchmarks:
      - benchmarks/index.md
      - benchmarks/waiting.md
      - benchmarks/recovery.md
      - benchmarks/methods.md
      - benchmarks/interval_coverage.md
      - benchmarks/drift.md
      - benchmarks/trials.md
      - benchmarks/sampling.md
      - benchmarks/seasonality.md
      - benchmarks/patches.md
      - benchmarks/orbits.md
      - benchmarks/control.md
      - benchmarks/sweeps.md
      - benchmarks/forecasts.md
      - benchmarks/districts.md
      - benchmarks/weather.md
      - benchmarks/reading.md
      - benchmarks/startup.md
  - Reference:
      - papers.md
      - limits.md
      - architecture.md
      - api.md
