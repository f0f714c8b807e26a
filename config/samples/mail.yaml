# Sending mail, in the unit recipients. Nothing recalls a mail.
#
# The bounds are model-labelled starting points. Replace them with your own.
---
apiVersion: irbudget.dev/v1alpha1
kind: EffectClass
metadata:
  name: mail-sendgrid
spec:
  reversibility: Irreversible
  match:
    - http: {hosts: [api.sendgrid.com, api.eu.sendgrid.com], methods: [POST], path: "/v3/mail/send"}
  charges:
    - unit: recipients
      value: >-
        sum(args.personalizations.map(p,
          sum(["to", "cc", "bcc"].map(f, f in p ? size(p[f]) : 0))))
      maxValue: 1000
---
# List the recipients with commas; a repeated field is refused.
apiVersion: irbudget.dev/v1alpha1
kind: EffectClass
metadata:
  name: mail-mailgun
spec:
  reversibility: Irreversible
  match:
    - http: {hosts: [api.mailgun.net, api.eu.mailgun.net], methods: [POST], path: "/v3/*/messages"}
  charges:
    - unit: recipients
      value: >-
        sum(["to", "cc", "bcc"].map(f, f in args ? size(args[f].split(",")) : 0))
      maxValue: 1000
---
apiVersion: irbudget.dev/v1alpha1
kind: EffectClass
metadata:
  name: mail-postmark
spec:
  reversibility: Irreversible
  match:
    - http: {hosts: [api.postmarkapp.com], methods: [POST], path: "/email"}
    - http: {hosts: [api.postmarkapp.com], methods: [POST], path: "/email/withTemplate"}
  charges:
    - unit: recipients
      value: >-
        sum(["To", "Cc", "Bcc"].map(f, f in args ? size(args[f].split(",")) : 0))
      maxValue: 1000
---
apiVersion: irbudget.dev/v1alpha1
kind: EffectClass
metadata:
  name: mail-resend
spec:
  reversibility: Irreversible
  match:
    - http: {hosts: [api.resend.com], methods: [POST], path: "/emails"}
  charges:
    - unit: recipients
      value: >-
        sum(["to", "cc", "bcc"].map(f, !(f in args) ? 0 :
          size(type(args[f]) == string ? args[f].split(",") : args[f])))
      maxValue: 1000
  idempotency: {header: Idempotency-Key, retention: 24h}
