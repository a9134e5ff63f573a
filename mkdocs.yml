site_name: dsajax
strict: true
use_directory_urls: false  # so that the site opens from a folder, without a server
hooks: [tools/site_pages.py]

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: {warn_unknown_params: false, warn_missing_types: false, returns_multiple_items: false, returns_named_value: false}
            docstring_section_style: list
            heading_level: 2
            inherited_members: true
            merge_init_into_class: false
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start:
      - Overview: index.md
      - choosing.md
      - comparison.md
      - notebooks.md
  - Data: [data.md, reading.md, streams.md]
  - Tracking: [tracking.md, latest-counts.md, pooling.md, tracking-method.md]
  - Fitting: [fitting.md, models.md, groups.md, networks.md, custom.md, jax.md, simulation.md]
  - Uncertainty: [intervals.md, bootstrap.md, bayes.md, comparing.md, warnings.md]
  - Results: [results.md, files.md, batches.md]
  - Look up: [cli.md, api.md, reference.md, cache.md]
  - Inside: [numerics.md, benchmarks.md, architecture.md]
