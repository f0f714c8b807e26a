# The seal covers irbudget's volumes.
pod:
  metadata: {name: p}
  spec:
    containers:
      - {name: agent, image: agent}
laterWebhook:
  - {op: remove, path: /spec/volumes/1/emptyDir/medium}
