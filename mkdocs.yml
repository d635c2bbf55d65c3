site_name: vbport
site_description: Bayesian portfolio construction for Python and the command line
docs_dir: output/pages
site_dir: output/site
use_directory_urls: false
extra_css: [site.css]

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: null
            extensions: [manual/docstrings.py]
            show_labels: false
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]

nav:
  - Home: index.md
  - Three ways in:
      - Your own or a client's money: guide.md
      - A fund's mandate: fund.md
      - The method and its experiments: research.md
  - How-to:
      - Recipes: recipes.md
      - Coming from another library: coming-from.md
      - Limits, costs and views: mandates.md
      - Objectives: objectives.md
      - Your own forecasts: forecasts.md
      - Tracking an index: indices.md
      - Risk forecasts: risk.md
      - The long run and stress tests: long-run.md
      - Uncertainty: uncertainty.md
      - Backtesting: backtesting.md
      - Transaction costs: frictions.md
      - Accounts and tax: accounts.md
      - Currencies: currencies.md
      - Reports: reports.md
      - Thousands of assets: scale.md
      - Black-box search: search.md
      - Tuning: tuning.md
      - With skfolio and PyPortfolioOpt: interop.md
  - Reference:
      - Options and results: reference.md
      - The command line: commands.md
      - Python API: api.md
      - Price files: files.md
      - Holdings files: holdings.md
      - Dates and names: dates.md
      - Glossary: glossary.md
      - Development: development.md
      - Changelog: CHANGELOG.md
  - Explanation:
      - The method: method.md
      - The default prior: default-prior.md
      - Variational against exact: consistency.md
      - Studies: studies.md
      - Search and tuning, measured: search-figures.md
      - Performance: performance.md
      - The papers: papers.md
