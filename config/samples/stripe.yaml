# Stripe. Amounts are in minor units, except in currencies such as JPY that have
# none. A currency without an entry is denied; add yours to each class.
#
# The recovery figures and bounds are model-labelled starting points, not
# measurements. Replace them with your own.
---
# A payment is charged when it is created, because only then is its amount known.
apiVersion: irbudget.dev/v1alpha1
kind: EffectClass
metadata:
  name: stripe-payment
spec:
  reversibility: Compensatable
  match:
    - http: {hosts: [api.stripe.com], methods: [POST], path: "/v1/payment_intents"}
    - http: {hosts: [api.stripe.com], methods: [POST], path: "/v1/charges"}
  charges:
    - unit: USD
      when: args.currency.lowerAscii() == "usd"
      value: args.amount / 100
      maxValue: 50k
      recovery: {beta: {alpha: 18, beta: 2}}
    - unit: EUR
      when: args.currency.lowerAscii() == "eur"
      value: args.amount / 100
      maxValue: 50k
      recovery: {beta: {alpha: 18, beta: 2}}
    - unit: GBP
      when: args.currency.lowerAscii() == "gbp"
      value: args.amount / 100
      maxValue: 50k
      recovery: {beta: {alpha: 18, beta: 2}}
    - unit: JPY
      when: args.currency.lowerAscii() == "jpy"
      value: args.amount
      maxValue: 5M
      recovery: {beta: {alpha: 18, beta: 2}}
  idempotency: {header: Idempotency-Key, retention: 24h}
  receipt: {id: response.body.id}
  compensation:
    match:
      - http: {hosts: [api.stripe.com], methods: [POST], path: "/v1/refunds"}
      - http: {hosts: [api.stripe.com], methods: [POST], path: "/v1/payment_intents/{intent}/cancel"}
    receipt: "has(params.intent) ? params.intent : has(args.payment_intent) ? args.payment_intent : args.charge"
    id: response.body.id
    succeeded: response.body.status in ["succeeded", "canceled"]
    recovered:
      - {unit: USD, value: response.body.amount / 100}
      - {unit: EUR, value: response.body.amount / 100}
      - {unit: GBP, value: response.body.amount / 100}
      - {unit: JPY, value: response.body.amount}
---
# These name no currency, and without an amount they take the whole payment.
# Set the unit to your account's, and ifAbsent to your largest payment.
apiVersion: irbudget.dev/v1alpha1
kind: EffectClass
metadata:
  name: stripe-payment-step
spec:
  reversibility: Compensatable
  match:
    - http: {hosts: [api.stripe.com], methods: [POST], path: "/v1/payment_intents/*/confirm"}
    - http: {hosts: [api.stripe.com], methods: [POST], path: "/v1/payment_intents/*/capture"}
    - http: {hosts: [api.stripe.com], methods: [POST], path: "/v1/charges/*/capture"}
  charges:
    - unit: USD
      value: "(has(args.amount_to_capture) ? args.amount_to_capture : args.amount) / 100"
      maxValue: 50k
      ifAbsent: 50k
      recovery: {beta: {alpha: 18, beta: 2}}
  idempotency: {header: Idempotency-Key, retention: 24h}
---
# A refund lowers its payment's charge, but sends money out for good, so it pays
# too. Delete this class to make refunds of the fleet's own payments free, and
# deny all others. Set the unit and ifAbsent as above.
apiVersion: irbudget.dev/v1alpha1
kind: EffectClass
metadata:
  name: stripe-refund
spec:
  reversibility: Irreversible
  match:
    - http: {hosts: [api.stripe.com], methods: [POST], path: "/v1/refunds"}
  charges:
    - {unit: USD, value: args.amount / 100, maxValue: 50k, ifAbsent: 50k}
  idempotency: {header: Idempotency-Key, retention: 24h}
---
apiVersion: irbudget.dev/v1alpha1
kind: EffectClass
metadata:
  name: stripe-transfer
spec:
  reversibility: Compensatable
  match:
    - http: {hosts: [api.stripe.com], methods: [POST], path: "/v1/transfers"}
  charges:
    - unit: USD
      when: args.currency.lowerAscii() == "usd"
      value: args.amount / 100
      maxValue: 50k
      recovery: {beta: {alpha: 6, beta: 2}}
    - unit: EUR
      when: args.currency.lowerAscii() == "eur"
      value: args.amount / 100
      maxValue: 50k
      recovery: {beta: {alpha: 6, beta: 2}}
    - unit: GBP
      when: args.currency.lowerAscii() == "gbp"
      value: args.amount / 100
      maxValue: 50k
      recovery: {beta: {alpha: 6, beta: 2}}
    - unit: JPY
      when: args.currency.lowerAscii() == "jpy"
      value: args.amount
      maxValue: 5M
      recovery: {beta: {alpha: 6, beta: 2}}
  idempotency: {header: Idempotency-Key, retention: 24h}
  receipt: {id: response.body.id}
  compensation:
    match:
      - http: {hosts: [api.stripe.com], methods: [POST], path: "/v1/transfers/{transfer}/reversals"}
    receipt: params.transfer
    id: response.body.id
    recovered:
      - {unit: USD, value: response.body.amount / 100}
      - {unit: EUR, value: response.body.amount / 100}
      - {unit: GBP, value: response.body.amount / 100}
      - {unit: JPY, value: response.body.amount}
---
apiVersion: irbudget.dev/v1alpha1
kind: EffectClass
metadata:
  name: stripe-payout
spec:
  reversibility: Irreversible
  match:
    - http: {hosts: [api.stripe.com], methods: [POST], path: "/v1/payouts"}
  charges:
    - unit: USD
      when: args.currency.lowerAscii() == "usd"
      value: args.amount / 100
      maxValue: 50k
    - unit: EUR
      when: args.currency.lowerAscii() == "eur"
      value: args.amount / 100
      maxValue: 50k
    - unit: GBP
      when: args.currency.lowerAscii() == "gbp"
      value: args.amount / 100
      maxValue: 50k
    - unit: JPY
      when: args.currency.lowerAscii() == "jpy"
      value: args.amount
      maxValue: 5M
  idempotency: {header: Idempotency-Key, retention: 24h}
  receipt: {id: response.body.id}
  compensation:
    match:
      - http: {hosts: [api.stripe.com], methods: [POST], path: "/v1/payouts/{payout}/cancel"}
    receipt: params.payout
    succeeded: response.body.status == "canceled"
---
# The v2 API takes JSON.
apiVersion: irbudget.dev/v1alpha1
kind: EffectClass
metadata:
  name: stripe-outbound-payment
spec:
  reversibility: Irreversible
  match:
    - http: {hosts: [api.stripe.com], methods: [POST], path: "/v2/money_management/outbound_payments"}
  charges:
    - unit: USD
      when: args.amount.currency.lowerAscii() == "usd"
      value: args.amount.value / 100
      maxValue: 50k
    - unit: EUR
      when: args.amount.currency.lowerAscii() == "eur"
      value: args.amount.value / 100
      maxValue: 50k
    - unit: GBP
      when: args.amount.currency.lowerAscii() == "gbp"
      value: args.amount.value / 100
      maxValue: 50k
    - unit: JPY
      when: args.amount.currency.lowerAscii() == "jpy"
      value: args.amount.value
      maxValue: 5M
  idempotency: {header: Idempotency-Key, retention: 24h}
  receipt: {id: response.body.id}
---
apiVersion: irbudget.dev/v1alpha1
kind: EffectClass
metadata:
  name: stripe-reads
spec:
  reversibility: ReadOnly
  match:
    - http: {hosts: [api.stripe.com], methods: [GET]}
