# The cluster's own API, in the unit objects. Values are fixed, because clients
# may send protobuf. Other writes match no class, so they are denied.
#
# The recovery figures and bounds are model-labelled starting points, not
# measurements. Replace them with your own.
---
apiVersion: irbudget.dev/v1alpha1
kind: EffectClass
metadata:
  name: kubernetes-delete
spec:
  reversibility: Irreversible
  match:
    - http: {hosts: [kubernetes.default.svc], methods: [DELETE], path: "/api/v1/namespaces/*/*/*"}
    - http: {hosts: [kubernetes.default.svc], methods: [DELETE], path: "/apis/*/*/namespaces/*/*/*"}
  charges:
    - {unit: objects, value: 1}
---
# A collection, a namespace or a cluster-wide object: how much goes is not known.
apiVersion: irbudget.dev/v1alpha1
kind: EffectClass
metadata:
  name: kubernetes-delete-many
spec:
  reversibility: Irreversible
  match:
    - http: {hosts: [kubernetes.default.svc], methods: [DELETE], path: "/api/v1/namespaces/*/*"}
    - http: {hosts: [kubernetes.default.svc], methods: [DELETE], path: "/apis/*/*/namespaces/*/*"}
    - http: {hosts: [kubernetes.default.svc], methods: [DELETE], path: "/api/v1/*/*"}
    - http: {hosts: [kubernetes.default.svc], methods: [DELETE], path: "/apis/*/*/*/*"}
  charges:
    - {unit: objects, value: 100}
---
apiVersion: irbudget.dev/v1alpha1
kind: EffectClass
metadata:
  name: kubernetes-scale
spec:
  reversibility: Reversible
  match:
    - http: {hosts: [kubernetes.default.svc], methods: [PUT, PATCH], path: "/apis/apps/v1/namespaces/*/*/*/scale"}
  charges:
    - {unit: objects, value: 1, recovery: {fixed: 0.9}}
---
apiVersion: irbudget.dev/v1alpha1
kind: EffectClass
metadata:
  name: kubernetes-reads
spec:
  reversibility: ReadOnly
  match:
    - http: {hosts: [kubernetes.default.svc], methods: [GET]}
