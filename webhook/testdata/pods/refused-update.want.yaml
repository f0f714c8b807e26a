refused:
- 'metadata.annotations[irbudget.dev/seal]: Forbidden: only irbudget sets this'
- 'metadata.labels[tier]: Forbidden: the RiskBudget rich selects pods by this label;
  replace the pod to change it'
- 'metadata.labels[workflow]: Forbidden: the RiskBudget rich selects pods by this
  label; replace the pod to change it'
- 'spec.initContainers[1].image: Forbidden: irbudget''s containers cannot be changed;
  replace the pod to upgrade them'
