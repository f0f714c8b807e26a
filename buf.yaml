version: v2
lint:
  use: [STANDARD]
  # Folders follow Go's import paths.
  except: [PACKAGE_DIRECTORY_MATCH]
