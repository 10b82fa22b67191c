site_name: pccopt
site_description: Economic model predictive control, hybrid modelling and carbon capture on ships
theme:
  name: material
  font: false  # it would be fetched from another host
  palette: {primary: blue grey, accent: teal}
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs, search.highlight]
extra_css: [hooks/site.css]
hooks: [docs/hooks/links.py, docs/hooks/formulas.py, docs/hooks/commands.py]
plugins:
  - search:
      separator: '[\s\-.,:()/_]+'  # so that "horizon" finds robust_horizon
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: {warn_missing_types: false, returns_multiple_items: false, returns_named_value: false}
            docstring_section_style: list
            extensions: [docs/hooks/docstrings.py]
            filters: ["!.*"]  # a member is public only if its page lists it
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
exclude_docs: |
  *.py
  __pycache__/
use_directory_urls: false
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Home: index.md
  - Tutorials:
      - tutorials/first-controller.md
      - tutorials/hybrid-model.md
      - tutorials/pilot-plant.md
      - tutorials/ship-cost.md
  - How-to guides:
      - Model and control:
          - how-to/models.md
          - how-to/discrete.md
          - how-to/controller.md
          - how-to/constraints.md
          - how-to/robust.md
          - how-to/closed-loop.md
          - how-to/inspecting.md
          - how-to/environments.md
      - Solvers:
          - how-to/solvers.md
          - how-to/benchmarks.md
          - how-to/faq.md
      - Estimate and learn:
          - how-to/estimation.md
          - how-to/fitting.md
          - how-to/learning.md
      - Ships:
          - how-to/ships.md
          - how-to/logs.md
          - how-to/sizing.md
          - how-to/whole-cost.md
          - how-to/regulations.md
          - how-to/routes.md
          - how-to/voyages.md
          - how-to/flowsheets.md
      - With other tools:
          - how-to/from-do-mpc.md
          - how-to/from-pyomo-mpc.md
          - how-to/embedding.md
          - how-to/pyomo-solver.md
          - how-to/parallel.md
  - Gallery:
      - gallery/index.md
      - Control problems:
          - gallery/van-der-pol.md
          - gallery/quadruple-tank.md
          - gallery/klatt-engell.md
          - gallery/unstable-cstr.md
          - gallery/economic-cstr.md
          - gallery/fed-batch.md
          - gallery/polymerisation.md
          - gallery/distillation.md
          - gallery/cart-pendulum.md
          - gallery/unicycle.md
          - gallery/minimum-time.md
          - gallery/chain-of-masses.md
          - gallery/capture-plants.md
      - Estimation and hybrid models:
          - gallery/gas-phase-reactor.md
          - gallery/offset-free.md
          - gallery/hybrid-fermenter.md
          - gallery/network-pendulum.md
      - Workflows:
          - gallery/study.md
          - gallery/benchmark.md
          - gallery/flowsheet.md
          - gallery/opc-ua.md
          - gallery/suite.md
  - Theory:
      - Control and estimation:
          - theory/optimal-control.md
          - theory/robust-mpc.md
          - theory/numerical-methods.md
          - theory/estimation.md
          - theory/hybrid-models.md
      - Carbon capture:
          - theory/vessel.md
          - theory/paper-plant.md
          - theory/planning.md
          - theory/sizing.md
          - theory/economics.md
  - Reference:
      - reference/index.md
      - reference/glossary.md
      - Python API:
          - reference/api/models.md
          - reference/api/controllers.md
          - reference/api/solvers.md
          - reference/api/estimation.md
          - reference/api/simulation.md
          - reference/api/examples.md
          - reference/api/hybrid.md
          - reference/api/ships.md
          - reference/api/capture.md
          - reference/api/blocks.md
          - reference/api/errors.md
      - Commands and files:
          - reference/cli.md
          - reference/scenarios.md
          - reference/tables.md
          - reference/formats.md
  - Results:
      - results/index.md
      - results/performance.md
      - results/paper.md
      - results/validation.md
      - Studies:
          - results/rivals.md
          - results/robust_rivals.md
          - results/release.md
          - results/solvers.md
          - results/modelling.md
          - results/control.md
          - results/convergence.md
          - results/vessel.md
          - results/metal.md
          - results/planning.md
          - results/transients.md
          - results/estimators.md
          - results/logs.md
          - results/speed.md
          - results/regret.md
          - results/sizing.md
  - Project:
      - upgrading.md
      - contributing.md
      - design.md
