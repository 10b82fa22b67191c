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
            inherited_members: true
            members: false  # a member is public only if its page lists it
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
