# A running pod cannot move to another budget, or change irbudget's parts.
budgets:
  - metadata: {namespace: agents, name: rich}
    spec:
      selector: {podSelector: {matchLabels: {workflow: rich, tier: gold}}}
pod:
  metadata: {name: p, labels: {tier: gold}}
  spec:
    containers:
      - {name: agent, image: agent}
update:
  - {op: add, path: /metadata/labels/workflow, value: rich}
  - {op: remove, path: /metadata/labels/tier}
  - {op: remove, path: /metadata/annotations/irbudget.dev~1seal}
  - {op: replace, path: /spec/initContainers/1/image, value: mine}
