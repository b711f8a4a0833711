site_name: carbonx-graph
site_description: Forecast the carbon intensity of any electricity grid.
strict: true
validation:
  omitted_files: warn
  anchors: warn
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
markdown_extensions: [pymdownx.superfences, tables, toc]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            docstring_options: {warn_unknown_params: false, warn_missing_types: false, returns_multiple_items: false}
nav:
  - index.md
  - tutorial.md
  - Guides:
      - guides/forecasting.md
      - guides/live-data.md
      - guides/grids.md
      - guides/scheduling.md
      - guides/footprint.md
      - guides/files.md
      - guides/weather.md
      - guides/neighbours.md
      - guides/imputation.md
      - guides/accounting.md
      - guides/comparing.md
      - guides/models.md
      - guides/published-models.md
      - guides/fine-tuning.md
      - guides/transfer.md
      - guides/service.md
      - guides/integrations.md
      - guides/workers.md
  - Methods:
      - methods/bundled-model.md
      - methods/intervals.md
      - methods/weather.md
      - methods/graph-head.md
      - methods/graphs.md
      - methods/scheduling.md
      - methods/imputation.md
      - methods/accounting.md
      - methods/mixing.md
      - methods/cfcg.md
      - methods/dacf.md
      - methods/graph-models.md
      - methods/transfer.md
      - papers.md
  - Results:
      - results/accuracy.md
      - results/late-data.md
      - results/weather.md
      - results/neighbours.md
      - results/decisions.md
      - results/live.md
      - results/imputation.md
      - results/published-models.md
      - results/mixing.md
      - results/cfcg.md
      - results/dacf.md
      - results/graph-models.md
      - results/transfer.md
      - results/speed.md
      - results/service.md
      - results/data.md
  - Reference:
      - reference.md
      - reference/python.md
      - reference/http.md
      - reference/settings.md
      - reference/files.md
      - reference/layouts.md
      - reference/sources.md
      - reference/scores.md
      - reference/limits.md
      - reference/glossary.md
      - upgrading.md
      - architecture.md
