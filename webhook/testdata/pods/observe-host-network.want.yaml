pod:
  metadata:
    name: p
  spec:
    containers:
    - image: agent
      name: agent
    hostNetwork: true
