site_name: dsajax
strict: true
use_directory_urls: false  # so that the site opens from a folder, without a server
hooks: [tools/site_pages.py]

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

extra_css: [tables.css]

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
  - Tutorials: [tutorial-outbreak.md, tutorial-line-list.md, tutorial-tracking.md, tutorial-hub.md]
  - Fitting: [fitting.md, models.md, intervals.md, bayes.md, groups.md, immunity.md, custom.md, jax.md]
  - Data: [data.md, signals.md, delays.md]
  - Tracking: [tracking.md, latest-counts.md, batches.md, hubs.md]
  - Look up: [results.md, warnings.md, cli.md, reference.md, references.md, changelog.md]
  - Inside: [methods.md, evidence.md, architecture.md]
