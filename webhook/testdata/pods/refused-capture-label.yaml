# The capture label must name one of the two modes.
namespaceLabels: {irbudget.dev/govern: enabled, irbudget.dev/capture: ebpf}
pod:
  metadata: {name: p}
  spec:
    containers:
      - {name: agent, image: agent}
