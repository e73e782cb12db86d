site_name: priorzoo
site_description: A Bayesian model zoo for repair histories, fleet lifetimes and gene expression
site_dir: build/manual
use_directory_urls: false
exclude_docs: tools/
hooks: [docs/tools/hooks.py]
extra_css: [manual.css]

theme:
  name: material
  font: false
  palette: { primary: white, accent: blue }
  features: [navigation.sections, toc.integrate, content.code.copy]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - md_in_html
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/source]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, returns_named_value: false, returns_multiple_items: false }

nav:
  - Start: index.md
  - Models:
      - recurrence.md
      - priors.md
      - lifetime.md
      - covariates.md
      - conditions.md
      - expression.md
  - Tasks:
      - input.md
      - answers.md
      - forecasts.md
      - decisions.md
      - replacement.md
      - comparing.md
      - classical.md
      - own-models.md
      - ecosystem.md
  - Notebooks:
      - notebooks/1-is-my-system-improving.md
      - notebooks/2-which-prior.md
      - notebooks/3-which-drive.md
      - notebooks/4-which-genes.md
      - notebooks/5-build-your-own-model.md
      - notebooks/6-accelerated-test.md
      - notebooks/7-when-to-replace.md
      - notebooks/8-changing-conditions.md
  - Reference:
      - Overview: api.md
      - reference/data.md
      - reference/models.md
      - reference/inference.md
      - reference/questions.md
      - reference/results.md
      - reference/report.md
      - sources.md
      - changelog.md
  - Internals:
      - engines.md
      - importance.md
      - benchmarks.md
      - architecture.md
      - contributing.md
