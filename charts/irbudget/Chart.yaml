apiVersion: v2
name: irbudget
description: Bounds the unrecoverable loss that a fleet of agents can commit
version: 0.1.0
appVersion: 0.1.0
# Native sidecars and match conditions.
kubeVersion: ">=1.30.0-0"
