# A pod may not bring its own sidecar, or its own version of the sidecar's volumes.
pod:
  metadata: {name: p}
  spec:
    containers:
      - {name: irbudget-sidecar, image: mine}
    volumes:
      - {name: irbudget-state, emptyDir: {}}
