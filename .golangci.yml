version: "2"
run:
  timeout: 20m
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - gocritic
    - gocyclo
    - misspell
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usetesting
    - wastedassign
  settings:
    gocyclo:
      min-complexity: 25
    misspell:
      ignore-rules: [cancelled, cancelling]
    depguard:
      rules:
        ledger-is-pure:
          files: ["**/ledgerd/ledger/*.go", "!$test"]
          deny:
            - {pkg: os, desc: the ledger does no I/O}
            - {pkg: net, desc: the ledger does no I/O}
            - {pkg: sync, desc: the ledger takes no locks}
            - {pkg: k8s.io, desc: the ledger knows no Kubernetes types}
  exclusions:
    presets: [std-error-handling]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
formatters:
  enable: [gofumpt, goimports]
  settings:
    goimports:
      local-prefixes: [irbudget.dev]
