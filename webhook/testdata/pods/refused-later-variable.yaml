# The seal covers the variables that decide what the sidecar trusts.
pod:
  metadata: {name: p}
  spec:
    containers:
      - {name: agent, image: agent}
laterWebhook:
  - {op: add, path: /spec/initContainers/1/env/-, value: {name: SSL_CERT_FILE, value: /mine.pem}}
