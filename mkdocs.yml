# pip install ".[docs]" && mkdocs serve
site_name: conslaw
strict: true
exclude_docs: tools/
hooks: [docs/tools/reference.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]

markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_labels: false
            show_attribute_values: false
            separate_signature: true
            line_length: 90
            inherited_members: true
            docstring_section_style: list
            docstring_options:
              {warn_missing_types: false, warn_unknown_params: false, returns_multiple_items: false, returns_named_value: false}

nav:
  - Start: index.md
  - Tutorials:
      - tutorials/schemes.md
      - tutorials/training.md
      - tutorials/freeway.md
      - gallery.md
  - Solving:
      - problems.md
      - schemes.md
      - balance-laws.md
      - systems.md
      - combinations.md
      - exact.md
      - scale.md
      - cuda.md
  - Learning:
      - gradients.md
      - learning.md
      - learned-results.md
      - highway-study.md
  - Roads:
      - road-data.md
      - calibration.md
      - what-if.md
      - corridors.md
      - scenarios.md
  - Look-up:
      - reference.md
      - formats.md
      - performance.md
      - design.md
