# An ephemeral container is adapted like the others. A label that no budget reads may change.
budgets:
  - metadata: {namespace: agents, name: rich}
    spec:
      selector: {podSelector: {matchLabels: {workflow: rich, tier: gold}}}
namespaceLabels: {irbudget.dev/govern: enabled, irbudget.dev/capture: Proxy}
pod:
  metadata: {name: p, labels: {release: stable}}
  spec:
    containers:
      - {name: agent, image: agent}
  status:
    initContainerStatuses: [{name: irbudget-sidecar, state: {running: {}}}]
update:
  - {op: replace, path: /metadata/labels/release, value: canary}
  - {op: add, path: /spec/ephemeralContainers, value: [{name: debugger, image: tools}]}
