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
    - forbidigo
    - gocritic
    - gocyclo
    - lll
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
    lll:
      line-length: 140
    forbidigo:
      forbid:
        - {pattern: '^time\.(Now|Since|Until|Sleep|After|NewTimer|NewTicker)$', msg: a state machine is given the time}
    misspell:
      ignore-rules: [cancelled, cancelling]
    depguard:
      rules:
        state-machines-are-pure:
          files:
            - "**/ledgerd/ledger/*.go"
            - "**/ledgerd/internal/tenant/*.go"
            - "**/ledgerd/internal/registry/*.go"
            - "**/ledgerd/internal/charge/*.go"
            - "!$test"
          deny:
            - {pkg: os, desc: a state machine does no I/O}
            - {pkg: net, desc: a state machine does no I/O}
            - {pkg: context, desc: a state machine waits for nothing}
            - {pkg: sync, desc: a state machine takes no locks}
            - {pkg: crypto/rand, desc: a state machine is given its randomness}
            - {pkg: math/rand, desc: a state machine is given its randomness}
            - {pkg: k8s.io, desc: a state machine knows no Kubernetes client}
            - {pkg: connectrpc.com, desc: only ledgerd knows the RPC}
            - {pkg: irbudget.dev/irbudget/ledgerd/store, desc: only the commit log and ledgerd know the store}
            - {pkg: irbudget.dev/irbudget/ledgerd/internal/commitlog, desc: "the commit log calls the machine, and not the reverse"}
        commit-log-knows-no-machine:
          files: ["**/ledgerd/internal/commitlog/*.go", "!$test"]
          list-mode: strict
          allow:
            - $gostd
            - github.com/go-logr/logr
            - google.golang.org/protobuf
            - irbudget.dev/irbudget/internal/journal
            - irbudget.dev/irbudget/ledgerd/store
        auditor-shares-no-code:
          files: ["**/ledgerd/internal/auditor/*.go", "!$test"]
          list-mode: strict
          allow:
            - $gostd
            - google.golang.org/protobuf
            - irbudget.dev/irbudget/api/ledger/v1$
            - irbudget.dev/irbudget/internal/journal
        admit-knows-no-protocol:
          files: ["**/sidecar/internal/admit/*.go", "!$test"]
          deny:
            - {pkg: irbudget.dev/irbudget/sidecar, desc: "the protocols call admit, and not the reverse"}
            - {pkg: net/http, desc: admit knows no wire format}
        http-knows-no-layer:
          files: ["**/sidecar/internal/httpproxy/*.go", "**/sidecar/internal/catalog/*.go", "!$test"]
          list-mode: lax
          allow:
            - irbudget.dev/irbudget/sidecar/internal/admit
            - irbudget.dev/irbudget/sidecar/internal/catalog
            - irbudget.dev/irbudget/sidecar/internal/jsonline
          deny:
            - {pkg: irbudget.dev/irbudget/sidecar/internal, desc: a protocol joins HTTP as a Layer that package sidecar wires in}
        only-admit-calls-the-ledger:
          files: ["**/sidecar/internal/**/*.go", "!**/sidecar/internal/admit/*.go", "!$test"]
          deny:
            - {pkg: irbudget.dev/irbudget/api/ledger/v1/ledgerv1connect, desc: "reserve, confirm and cancel go through admit.Gate"}
            - {pkg: irbudget.dev/irbudget/internal/ledgerclient, desc: "reserve, confirm and cancel go through admit.Gate"}
        # Config holds the ledger's client, but no other file may name the messages that a call to it needs.
        sidecar-only-hands-the-ledger-on:
          files: ["**/sidecar/*.go", "!**/cmd/sidecar/*.go", "!**/sidecar/config.go", "!$test"]
          deny:
            - {pkg: irbudget.dev/irbudget/api/ledger/v1, desc: "reserve, confirm and cancel go through admit.Gate"}
            - {pkg: irbudget.dev/irbudget/internal/ledgerclient, desc: "reserve, confirm and cancel go through admit.Gate"}
        nothing-beneath-imports-sidecar:
          files: ["**/sidecar/internal/**/*.go", "**/internal/classify/*.go", "!$test"]
          deny:
            - {pkg: irbudget.dev/irbudget/sidecar$, desc: "package sidecar wires these packages together, and not the reverse"}
        only-the-cli-uses-its-packages:
          files: ["!**/internal/cli/**", "!**/cmd/irbudget/*.go", "!**/hack/demo/*.go", "!$test"]
          deny:
            - {pkg: irbudget.dev/irbudget/internal/cli, desc: these packages serve only the command line}
        only-tests-use-testenv:
          files: ["!$test"]
          deny:
            - {pkg: irbudget.dev/irbudget/internal/testenv, desc: it is for tests}
  exclusions:
    presets: [std-error-handling]
    rules:
      - {linters: [forbidigo], path-except: 'ledgerd/(ledger|internal/(tenant|registry|charge))/'}
      - {linters: [forbidigo], path: _test\.go}
      # A marker for controller-gen cannot be broken across lines.
      - {linters: [lll], source: '// \+kubebuilder:'}
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
formatters:
  enable: [gofumpt, goimports]
  settings:
    goimports:
      local-prefixes: [irbudget.dev]
