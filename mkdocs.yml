site_name: wfst-asr
site_dir: build/site
strict: true
use_directory_urls: false
exclude_docs: "*.py"
hooks: [docs/site.py]
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}
not_in_nav: /recipes/*/
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions: [pymdownx.superfences, {toc: {permalink: true}}]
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
            members_order: source
            separate_signature: true
            merge_init_into_class: true
            inherited_members: true
            filters: ["!^_"]
            docstring_options: {warnings: false}
nav:
  - index.md
  - Start: [install.md, first-command.md, how-it-decodes.md, glossary.md]
  - Recognise: [recognition.md, grammars.md, meaning.md, words.md, confidence.md, dictation.md, alignment.md, speakers.md]
  - Listen: [listening.md, assistants.md, telephony.md, server.md]
  - Models: [en-neural.md, en-large.md, ctc.md, languages.md, training.md, neural.md, recipes/README.md]
  - Research: [machines.md, lattices.md, research.md, methods.md, performance.md]
  - Reference: [api.md, commands.md, formats.md, design.md]
