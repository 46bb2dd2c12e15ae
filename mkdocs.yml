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
  - Start: [index.md, quickstart.md, reports.md, glossary.md]
  - Check an IPM: [guides/adequacy.md, guides/ipmr.md, padrino.md, verdict.md, departures.md]
  - Model your species: [scenarios.md, life_cycles.md, analysis.md, varying_years.md, reference.md]
  - Use field data: [guides/field_data.md, censuses.md, fitting.md, validating.md, files.md]
  - Manage a harvest: [guides/male_limitation.md, guides/sex_changers.md, fisheries.md, threshold.md]
  - Teach: [app.md, mesa.md]
  - Run, save and write up: [commands.md, api.md, saved_runs.md, long_jobs.md, odd.md]
  - Repeat a paper:
      - models/pike.md
      - models/hake.md
      - models/harem_matrix.md
      - models/harvest_slots.md
      - models/bighorn.md
      - models/published_ipms.md
  - Change twinpop: [architecture.md, engines.md, speed.md]
