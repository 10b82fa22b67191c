site_name: pccopt
theme:
  name: mkdocs
  highlightjs: false  # it would be fetched from another host
hooks: [docs/site_hooks.py]
exclude_docs: |
  /*.py
  __pycache__/
use_directory_urls: false
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - Cost capture on a ship:
      - Ships: ships.md
      - Sizing: sizing.md
      - whole-cost.md
      - regulations.md
      - uncertainty.md
      - Routes: routes.md
      - logs.md
      - voyages.md
      - scenarios.md
      - flowsheets.md
      - Tables: tables.md
  - Control your own model:
      - Tutorial: tutorial.md
      - systems.md
      - control.md
      - constraints.md
      - costs.md
      - robust.md
      - discrete.md
      - inspecting.md
      - closed-loop.md
      - benchmarks.md
      - examples.md
      - estimation.md
      - environments.md
  - Learn from data:
      - Tutorial: from-csv.md
      - learning.md
      - A real plant: real-data.md
      - hybrid.md
  - Build a flowsheet:
      - embedding.md
      - solver.md
      - processes.md
  - The plants:
      - Vessel: vessel.md
      - plant.md
      - validation.md
      - transients.md
  - Results:
      - paper.md
      - performance.md
      - Studies:
          - studies.md
          - results/modelling.md
          - results/efficiency.md
          - results/learning.md
          - results/control.md
          - results/regret.md
          - results/voyages.md
          - results/estimators.md
          - results/convergence.md
          - results/vessel.md
          - results/metal.md
          - results/logs.md
          - results/planning.md
          - results/transients.md
          - results/routes.md
          - results/sizing.md
          - results/forecasts.md
          - results/robustness.md
          - results/solvers.md
          - results/rivals.md
          - results/rivals_ship.md
          - results/robust_rivals.md
          - results/realtime.md
          - results/speed.md
          - results/systems.md
          - results/release.md
  - Look up:
      - reference.md
      - formats.md
      - upgrading.md
      - contributing.md
      - design.md
