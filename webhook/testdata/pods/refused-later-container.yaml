# A container that another webhook adds after injection has not been confined.
pod:
  metadata: {name: p}
  spec:
    containers:
      - {name: agent, image: agent}
laterWebhook:
  - {op: add, path: /spec/containers/-, value: {name: late, image: late}}
