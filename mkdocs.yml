site_name: qmodel
exclude_docs: "*.py"
theme:
  name: readthedocs
  highlightjs: false
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            show_source: false
validation:
  nav: { omitted_files: warn }
  links: { anchors: warn, unrecognized_links: warn }
nav:
  - index.md
  - tutorial.md
  - Models: [modelling.md, distributions.md, semantics.md, documents.md, sample-files.md]
  - Guides:
      - guides/power-saving-server.md
      - guides/production-line.md
      - guides/parallel-query.md
      - guides/over-time.md
      - guides/simulating.md
      - guides/what-if.md
      - guides/sensitivity.md
      - guides/uncertain-inputs.md
      - guides/best-design.md
      - guides/own-chains.md
      - guides/fitting.md
      - guides/jmt.md
      - guides/pictures.md
      - guides/embedding.md
  - Answers: [trust.md, solvers.md, accuracy.md, benchmarks.md]
  - Methods:
      - methods/closed-form.md
      - methods/product-form.md
      - methods/markov.md
      - methods/qbd.md
      - methods/chains.md
      - methods/approximations.md
      - methods/simulation.md
      - methods/stability.md
      - methods/fluid.md
      - methods/fitting.md
  - More: [command-line.md, reference.md, coming-from.md, architecture.md]
