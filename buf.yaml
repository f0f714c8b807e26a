version: v2
lint:
  use: [STANDARD]
  # Folders follow Go's import paths.
  except: [PACKAGE_DIRECTORY_MATCH]
breaking:
  # Go's generated code does not change when a message moves to another file of its package.
  use: [PACKAGE]
