# The capture annotation must agree with the namespace.
pod:
  metadata: {name: p}
  spec:
    containers:
      - {name: agent, image: agent}
laterWebhook:
  - {op: replace, path: /metadata/annotations/irbudget.dev~1capture, value: Proxy}
