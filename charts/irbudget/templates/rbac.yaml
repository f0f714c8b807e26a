{{- $rules := dict
  "manager" (list
    (dict "resources" (list "secrets") "resourceNames" (list "irbudget-tls") "verbs" (list "get"))
    (dict "resources" (list "events") "verbs" (list "create" "patch"))
    (dict "apiGroups" (list "coordination.k8s.io") "resources" (list "leases") "verbs" (list "create"))
    (dict "apiGroups" (list "coordination.k8s.io") "resources" (list "leases") "resourceNames" (list "irbudget-manager") "verbs" (list "get" "update")))
  "webhook" (list
    (dict "resources" (list "secrets") "verbs" (list "create"))
    (dict "resources" (list "secrets") "resourceNames" (list "irbudget-ca" "irbudget-tls") "verbs" (list "get" "update"))
    (dict "resources" (list "services") "resourceNames" (list "irbudget-ledger") "verbs" (list "get")))
}}
{{- range $component, $own := $rules }}
---
apiVersion: v1
kind: ServiceAccount
metadata: {name: irbudget-{{ $component }}, namespace: {{ quote $.Release.Namespace }}}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {name: irbudget-{{ $component }}, namespace: {{ quote $.Release.Namespace }}}
rules:
  {{- range $own }}
  - {{ merge . (dict "apiGroups" (list "")) | toJson }}
  {{- end }}
{{- range list "Role" "ClusterRole" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ . }}Binding
metadata: {name: irbudget-{{ $component }}{{ if eq . "Role" }}, namespace: {{ quote $.Release.Namespace }}{{ end }}}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ . }}, name: irbudget-{{ $component }}}
subjects: [{kind: ServiceAccount, name: irbudget-{{ $component }}, namespace: {{ quote $.Release.Namespace }}}]
{{- end }}
{{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: irbudget-viewer
  labels: {rbac.authorization.k8s.io/aggregate-to-view: "true"}
rules:
  - {apiGroups: [irbudget.dev], resources: [riskbudgets, effectclasses, exceptionallocations], verbs: [get, list, watch]}
---
# Not aggregated: whoever deploys an agent must not be able to raise its budget.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: irbudget-editor
rules:
  - {apiGroups: [irbudget.dev], resources: [riskbudgets, effectclasses, exceptionallocations], verbs: [get, list, watch, create, update, patch, delete]}
  - {apiGroups: [irbudget.dev], resources: [riskbudgets/settlements, riskbudgets/repairs], verbs: [create]}
  - {apiGroups: [irbudget.dev], resources: [riskbudgets/capabilities, riskbudgets/holds], verbs: [delete]}
---
# Anyone who deploys an agent may ask for an exception.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: irbudget-requester
  labels: {rbac.authorization.k8s.io/aggregate-to-edit: "true"}
rules:
  - {apiGroups: [irbudget.dev], resources: [exceptionallocations], verbs: [get, list, watch, create]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: irbudget-approver
rules:
  - {apiGroups: [irbudget.dev], resources: [riskbudgets], verbs: [get, list, watch]}
  - {apiGroups: [irbudget.dev], resources: [exceptionallocations], verbs: [get, list, watch, update, patch, approve]}
  - {apiGroups: [irbudget.dev], resources: [riskbudgets/capabilities, riskbudgets/holds], verbs: [delete]}
---
# A backup holds every namespace's history, so only a ClusterRoleBinding grants this.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: irbudget-backup
rules:
  - {apiGroups: [irbudget.dev], resources: [riskbudgets/backup], verbs: [get]}
{{- range list "Role" "ClusterRole" }}
---
# Lets anyone reach ledgerd and say who they are. It then checks their rights on riskbudgets.
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ . }}
metadata: {name: irbudget-caller{{ if eq . "Role" }}, namespace: {{ quote $.Release.Namespace }}{{ end }}}
rules:
  {{- if eq . "Role" }}
  - {apiGroups: [""], resources: [services/proxy], resourceNames: ["https:irbudget-ledger:operators"], verbs: [create]}
  {{- else }}
  - {apiGroups: [irbudget.dev], resources: [ledgertickets], verbs: [create]}
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ . }}Binding
metadata: {name: irbudget-caller{{ if eq . "Role" }}, namespace: {{ quote $.Release.Namespace }}{{ end }}}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ . }}, name: irbudget-caller}
subjects: [{apiGroup: rbac.authorization.k8s.io, kind: Group, name: "system:authenticated"}]
{{- end }}
