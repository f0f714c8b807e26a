# GitHub's REST API, in the unit changes: 1 is a merge that is never reverted.
# Other writes and GraphQL match no class, so they are denied.
#
# The recovery figures and bounds are model-labelled starting points, not
# measurements. Replace them with your own.
---
# A revert restores the code, but not what was deployed meanwhile.
apiVersion: irbudget.dev/v1alpha1
kind: EffectClass
metadata:
  name: github-merge
spec:
  reversibility: Compensatable
  match:
    - http: {hosts: [api.github.com], methods: [PUT], path: "/repos/*/*/pulls/*/merge"}
    - http: {hosts: [api.github.com], methods: [POST], path: "/repos/*/*/merges"}
  charges:
    - {unit: changes, value: 1, recovery: {beta: {alpha: 6, beta: 2}}}
---
apiVersion: irbudget.dev/v1alpha1
kind: EffectClass
metadata:
  name: github-delete-ref
spec:
  reversibility: Compensatable
  match:
    - http: {hosts: [api.github.com], methods: [DELETE], path: "/repos/*/*/git/refs/**"}
    - http: {hosts: [api.github.com], methods: [DELETE], path: "/repos/*/*/releases/**"}
  charges:
    - {unit: changes, value: 1, recovery: {fixed: 0.5}}
---
apiVersion: irbudget.dev/v1alpha1
kind: EffectClass
metadata:
  name: github-delete-repository
spec:
  reversibility: Irreversible
  match:
    - http: {hosts: [api.github.com], methods: [DELETE], path: "/repos/*/*"}
  charges:
    - {unit: changes, value: 100}
---
# Editing a release can publish a draft.
apiVersion: irbudget.dev/v1alpha1
kind: EffectClass
metadata:
  name: github-release
spec:
  reversibility: Irreversible
  match:
    - http: {hosts: [api.github.com], methods: [POST], path: "/repos/*/*/releases"}
    - http: {hosts: [api.github.com], methods: [PATCH], path: "/repos/*/*/releases/*"}
  charges:
    - {unit: changes, value: 5}
---
apiVersion: irbudget.dev/v1alpha1
kind: EffectClass
metadata:
  name: github-reads
spec:
  reversibility: ReadOnly
  match:
    - http: {hosts: [api.github.com], methods: [GET, HEAD]}
