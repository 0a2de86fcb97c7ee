site_name: jaxdmd
site_description: Parametric Dynamic Mode Decomposition in JAX
strict: true
# So that the pages also open from disk.
use_directory_urls: false
exclude_docs: /site/*.py
hooks: [docs/site/hooks.py]
watch: [README.md, notebooks, jaxdmd]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  palette: {primary: blue grey, accent: deep orange}
  icon: {logo: material/sine-wave}
  features:
    - navigation.tabs
    - navigation.sections
    - navigation.footer
    - content.code.copy
extra_css: [site/manual.css]

markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 4}
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            line_length: 96
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
            extensions: [docs/site/signatures.py]
            docstring_section_style: list
            # One entry may describe two arguments, which Griffe takes for an unknown one.
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}

nav:
  - Getting started:
      - Overview: index.md
      - First steps: getting-started.md
      - upgrading.md
  - Tutorials:
      - Overview: tutorials.md
      - From raw files to a model: notebooks/raw_files_to_model.md
      - An inverse problem: notebooks/inverse_problem.md
      - Which parameter matters?: notebooks/ferrocyanide_study.md
      - An impedance spectrum: notebooks/battery_impedance.md
      - Fast charging: notebooks/fast_charging.md
      - A twin of a plate: notebooks/plate_twin.md
      - From runs to an FMU: notebooks/runs_to_fmu.md
      - Placing the runs: notebooks/placing_runs.md
  - Guide:
      - Your runs: [data.md, runs.md, reading.md, meshes.md, sweeps.md, controls.md]
      - Your model: [trust.md, warnings.md, choosing.md, studies.md, twin.md]
      - Handing it on: [deploying.md, deploying-fmu.md, deploying-page.md]
  - Reference:
      - Python: [api.md, api-model.md, api-methods.md, api-studies.md, api-systems.md]
      - Commands and files: [command-line.md, formats.md, formats-meshes.md]
      - Equations: [systems.md]
  - Mathematics: [mathematics.md, methods.md]
  - Benchmarks: [accuracy.md, speed.md, paper.md, measurements.md]
  - Maintainers: [architecture.md, model-file.md]
