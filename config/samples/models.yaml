# Model APIs, free and passed through unopened. That includes whatever else these
# hosts offer, such as deleting files, or tools that the provider runs for the model.
---
apiVersion: irbudget.dev/v1alpha1
kind: EffectClass
metadata:
  name: model-apis
spec:
  reversibility: ReadOnly
  match:
    - tls:
        hosts:
          - "api.anthropic.com:443"
          - "api.openai.com:443"
          - "*.openai.azure.com:443"
          - "generativelanguage.googleapis.com:443"
          - "bedrock-runtime.us-east-1.amazonaws.com:443"
          - "api.mistral.ai:443"
          - "api.cohere.com:443"
          - "api.groq.com:443"
          - "openrouter.ai:443"
