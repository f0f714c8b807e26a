# The seal covers the sidecar's image.
pod:
  metadata: {name: p}
  spec:
    containers:
      - {name: agent, image: agent}
laterWebhook:
  - {op: replace, path: /spec/initContainers/1/image, value: mine}
