# Differences from the release that `make compat` reports, but that break nobody. Each is a whole line of its output.
- difference: "go ledgerd/store: FormatVersion: value changed from 2 to 3"
  reason: The constant exists to be raised. A store in an earlier format is migrated when it is opened.
