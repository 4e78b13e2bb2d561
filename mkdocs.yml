site_name: iwg_par
site_dir: build/site
use_directory_urls: false  # so that it can be read from the disk
exclude_docs: "/*.py\n/notebooks/*.py\n__pycache__"
hooks: [docs/site_hooks.py]
plugins: [search]
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true, block_syntax: [dollar], inline_syntax: [dollar]}
nav:
  - Start: [index.md, install.md, tutorial.md, examples.md]
  - Guides: [effective.md, scans.md, 3d.md, solids.md, time.md, nonlinear.md, tolerance.md, cluster.md]
  - Reference: [combinations.md, problem-file.md, commands.md, api.md, docstrings.md, report.md, mesh-files.md, shapes.md, images.md, limits.md]
  - Background: [method.md, solvers.md, validation.md, paper-tables.md, performance.md, architecture.md]
