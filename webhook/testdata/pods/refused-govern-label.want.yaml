refused:
- the namespace's label irbudget.dev/govern must be enabled, observe or disabled,
  not "true"
