# Pod Security forbids NET_ADMIN here, so the pod gets proxy variables and no capture container.
namespaceLabels: {irbudget.dev/govern: enabled, pod-security.kubernetes.io/enforce: restricted}
pod:
  metadata: {name: p}
  spec:
    containers:
      - {name: agent, image: agent}
