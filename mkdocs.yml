site_name: molstream
site_description: Streaming receivers for molecular communication
strict: true
use_directory_urls: false  # so that the built pages can be opened as files
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false  # Material would fetch its fonts from the network
  features: [navigation.sections, navigation.footer, content.code.copy]
  palette:
    primary: teal

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            preload_modules: [nodes, pipeline]
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            separate_signature: true
            members_order: source
            heading_level: 3

hooks: [docs/hooks.py]
extra_css: [style.css]

markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}

validation:
  anchors: warn
  omitted_files: warn

nav:
  - Start: index.md
  - Tutorial: tutorial.md
  - How to:
      - Install: install.md
      - Run live and swap receivers: live.md
      - Watch in the browser: web.md
      - Decode a testbed: testbed.md
      - From a pulse to a paper: bench.md
      - Send messages: messages.md
      - Decode several senders: senders.md
      - Measure error rates: studies.md
      - Use several levels: levels.md
      - Work in Python: python.md
      - Write your own node: extending.md
      - Run on several hosts: hosts.md
      - When it does not decode: troubleshooting.md
      - Contribute: contributing.md
  - Reference:
      - Configs: config.md
      - Nodes: nodes.md
      - Python API: api.md
      - File formats: formats.md
      - The frame: frame.md
      - Wire protocol: wire.md
      - Limits: limits.md
      - Glossary: glossary.md
  - Explanation:
      - Which receiver, period and preamble: choosing.md
      - The model: model.md
      - The paper, measured: paper.md
      - The front end: frontend.md
      - The trellis kernels: kernels.md
      - Performance: performance.md
      - Architecture: architecture.md
