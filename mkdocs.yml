site_name: hexabase-async
strict: true
use_directory_urls: false
validation:
  anchors: warn
  omitted_files: warn
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.snippets: {check_paths: true}
plugins:
  - search
  - autorefs: {link_titles: false} # they would show private module paths
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_signature_annotations: true
            filters: ["!^_"]
            docstring_options: {warn_unknown_params: true, warn_missing_types: false}
nav:
  - Start: index.md
  - recipes.md
  - doctor.md
  - 日本語:
      - quickstart.ja.md
      - recipes.ja.md
  - Guide:
      - authentication.md
      - reading.md
      - How a scan works: scan.md
      - filters.md
      - values.md
      - writing.md
      - frames.md
      - mirroring.md
      - models.md
      - actions.md
      - importing.md
      - exporting.md
      - backups.md
      - files.md
      - reports.md
      - realtime.md
      - administration.md
      - errors.md
      - blocking.md
      - web-services.md
      - testing.md
      - command-line.md
  - Reference:
      - reference/client.md
      - reference/datastore.md
      - reference/resources.md
      - reference/models.md
      - reference/errors.md
      - reference/testing.md
      - operations.md
  - The project:
      - assumptions.md
      - performance.md
      - architecture.md
