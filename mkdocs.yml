site_name: twinpop
site_description: One population, run as individuals and as an integral projection model
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__
theme:
  name: readthedocs
  highlightjs: false  # which would come from the network
extra_css: [site.css]
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - tables
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            preload_modules: [scenario_spec]
            show_source: false
            show_root_heading: false
            show_root_toc_entry: false
            show_if_no_docstring: true
            show_bases: false
            separate_signature: true
            filters: ["!^_"]
            docstring_options: { warnings: false }
nav:
  - index.md
  - quickstart.md
  - Guides:
      - guides/male_limitation.md
      - guides/sex_changers.md
      - guides/adequacy.md
      - guides/field_data.md
      - guides/ipmr.md
      - padrino.md
      - long_jobs.md
  - Field data: [censuses.md, fitting.md, validating.md]
  - Teaching: [app.md, mesa.md]
  - Reference:
      - commands.md
      - analysis.md
      - fisheries.md
      - varying_years.md
      - scenarios.md
      - life_cycles.md
      - reference.md
      - files.md
      - saved_runs.md
      - api.md
  - Methods: [verdict.md, threshold.md, departures.md, odd.md]
  - Models:
      - models/pike.md
      - models/hake.md
      - models/harem_matrix.md
      - models/harvest_slots.md
      - models/bighorn.md
      - models/published_ipms.md
  - Inside: [architecture.md, engines.md, speed.md]
