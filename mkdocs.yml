site_name: hexabase-async
strict: true
use_directory_urls: false
hooks: [docs/hooks.py]
exclude_docs: |
  /hooks.py
  __pycache__/
validation:
  anchors: warn
  omitted_files: warn
theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.sections, navigation.footer, toc.integrate, content.code.copy]
markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.snippets: {check_paths: true}
plugins:
  - search:
      lang: [en, ja]
      # The index divides 添付ファイル in two, so a query must divide too, where the script changes.
      separator: '[\s\-、。・（）「」]+|(?<=[ァ-ー])(?=[ぁ-ん一-龥])|(?<=[ぁ-ん])(?=[ァ-ー一-龥])|(?<=[一-龥])(?=[ぁ-んァ-ー])'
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
  - Start:
      - First steps: index.md
      - doctor.md
      - authentication.md
      - recipes.md
  - Guides:
      - Work with items:
          - reading.md
          - filters.md
          - writing.md
          - actions.md
          - files.md
          - models.md
      - Move data:
          - frames.md
          - importing.md
          - exporting.md
          - backups.md
          - mirroring.md
          - reports.md
      - Build an application:
          - web-services.md
          - blocking.md
          - errors.md
          - realtime.md
          - administration.md
          - testing.md
  - Advanced:
      - workspaces.md
      - network.md
      - servers.md
      - monitoring.md
      - scan.md
  - Reference:
      - values.md
      - command-line.md
      - operations.md
      - Rules and limits:
          - details/client.md
          - details/reading.md
          - details/filters.md
          - details/writing.md
          - details/actions.md
          - details/files.md
          - details/models.md
          - details/frames.md
          - details/importing.md
          - details/exporting.md
          - details/backups.md
          - details/mirroring.md
          - details/reports.md
          - details/errors.md
          - details/realtime.md
          - details/administration.md
          - details/sandbox.md
      - API:
          - reference/client.md
          - reference/datastore.md
          - reference/resources.md
          - reference/models.md
          - reference/errors.md
          - reference/testing.md
  - The project:
      - assumptions.md
      - performance.md
      - architecture.md
  - 日本語:
      - quickstart.ja.md
      - recipes.ja.md
