# A misspelled label refuses pods, where ignoring it would leave them ungoverned.
namespaceLabels: {irbudget.dev/govern: 'true'}
pod:
  metadata: {name: p}
  spec:
    containers:
      - {name: agent, image: agent}
