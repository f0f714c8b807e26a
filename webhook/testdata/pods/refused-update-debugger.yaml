# An ephemeral container may neither start before the sidecar nor look into it.
pod:
  metadata: {name: p}
  spec:
    containers:
      - {name: agent, image: agent}
update:
  - {op: add, path: /spec/ephemeralContainers, value: [{name: debugger, image: tools, targetContainerName: irbudget-sidecar}]}
