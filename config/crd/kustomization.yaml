apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - bases/irbudget.dev_effectclasses.yaml
  - bases/irbudget.dev_exceptionallocations.yaml
  - bases/irbudget.dev_ledgertickets.yaml
  - bases/irbudget.dev_riskbudgets.yaml
