groups:
  - name: irbudget
    rules:
      - alert: IrbudgetLedgerDown
        # The second half finds a missing leader, since balances come from its replica.
        expr: absent(irbudget_shed_total) or (count(irbudget_history_lost offset 10m) unless count(irbudget_history_lost))
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No ledger answers, or none is being synced.
          description: Charged calls may be getting 503. Run kubectl irbudget doctor -A.
      - alert: IrbudgetStoreFailing
        expr: sum(increase(irbudget_store_errors_total[1m])) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The ledger cannot read or write its store.
          description: Charged calls get 503. Look at its disk or database, and at the log of ledgerd.
      - alert: IrbudgetHistoryLost
        expr: max by (tenant) (irbudget_history_lost) > 0
        labels: {severity: critical}
        annotations:
          summary: The ledger has lost history of {{ $labels.tenant }}.
          description: Its charged calls are denied. kubectl describe riskbudgets -n {{ $labels.tenant }} says what to do.
      - alert: IrbudgetLedgerFault
        expr: max by (tenant, code) (irbudget_ledger_fault) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The ledger of {{ $labels.tenant }} has the fault {{ $labels.code }}.
          description: Its balances may be wrong. kubectl irbudget repair -n {{ $labels.tenant }} changes nothing, and says what to do.
      - alert: IrbudgetBudgetNotReady
        expr: min by (budget) (irbudget_budget_ready) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The budget {{ $labels.budget }} admits nothing.
          description: Its Ready condition says why.
      - alert: IrbudgetBudgetNearlySpent
        expr: max by (tenant, budget) (irbudget_budget_pressure) > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The budget {{ $labels.budget }} is {{ $value | humanizePercentage }} used.
          description: kubectl irbudget status -n {{ $labels.tenant }} shows who spent it, and when room returns.
      - alert: IrbudgetCallsDenied
        expr: >-
          sum by (tenant, code) (rate(irbudget_decisions_total{decision="denied"}[5m])) > 0
          or sum by (tenant, code) (rate(irbudget_refusals_total{forwarded="false"}[5m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Calls of {{ $labels.tenant }} keep being denied as {{ $labels.code }}.
          description: See kubectl irbudget audit -A --since 15m --code {{ $labels.code }}.
      - alert: IrbudgetSurge
        expr: max by (tenant) (irbudget_surges) > 0
        labels: {severity: warning}
        annotations:
          summary: Calls of {{ $labels.tenant }} are surging, and keep their stress price.
          description: Look for a cause that the agents share. kubectl irbudget freeze stops a budget.
      - alert: IrbudgetExceptionWaiting
        expr: max by (tenant) (irbudget_exceptions_pending) > 0
        for: 5m
        labels: {severity: info}
        annotations:
          summary: An exception of {{ $labels.tenant }} waits for a decision.
          description: See kubectl get exceptions -A.
      - alert: IrbudgetOverloaded
        expr: sum(increase(irbudget_shed_total[2m])) > 0 or histogram_quantile(0.99, sum by (le) (rate(irbudget_commit_seconds_bucket[5m]))) > 0.5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The ledger is shedding calls, or its commits are slow.
          description: Give it a faster disk, more processors or another shard.
