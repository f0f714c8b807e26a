# Capture would redirect the whole node, so an observed pod in its network is left alone.
namespaceLabels: {irbudget.dev/govern: observe}
pod:
  metadata: {name: p}
  spec:
    hostNetwork: true
    containers:
      - {name: agent, image: agent}
