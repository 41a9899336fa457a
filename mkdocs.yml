site_name: iqp_fast
site_description: Inverse quadratic programming
strict: true
use_directory_urls: false
exclude_docs: "*.py"
hooks: [docs/formulas.py]
extra_css: [style.css]

nav:
  - Start: index.md
  - Tasks:
      - guide.md
      - fitting.md
      - calibrating.md
      - what_if.md
      - learning.md
      - command.md
      - tables.md
      - gallery.md
  - Reference:
      - api.md
      - inputs.md
      - stored_results.md
      - limits.md
      - upgrading.md
  - Background:
      - method.md
      - benchmarks.md
      - architecture.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # the site then loads nothing from elsewhere
  features: [navigation.sections, navigation.footer, content.code.copy]

markdown_extensions:
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.details
  - pymdownx.highlight
  - pymdownx.snippets: { check_paths: true }
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }
            extensions: [docs/grouped_parameters.py]
            heading_level: 3
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            separate_signature: true
            line_length: 88
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
