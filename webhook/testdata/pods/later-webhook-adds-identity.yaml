# The seal leaves out the resources, variables and tokens that clusters add to every container.
namespaceLabels: {irbudget.dev/govern: enabled, irbudget.dev/capture: Proxy}
pod:
  metadata: {name: p}
  spec:
    containers:
      - {name: agent, image: agent}
laterWebhook:
  - {op: add, path: /spec/initContainers/0/resources, value: {limits: {memory: 1Gi}}}
  - {op: add, path: /spec/initContainers/0/imagePullPolicy, value: Always}
  - {op: add, path: /spec/initContainers/0/env/-, value: {name: CLOUD_ROLE, value: agent}}
  - {op: add, path: /spec/initContainers/0/volumeMounts/-, value: {name: cloud, mountPath: /var/run/secrets/cloud, readOnly: true}}
