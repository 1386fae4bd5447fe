# Several nodes, which share one id space in a PostgreSQL that you run.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - disruption-budget.yaml
  - service.yaml
labels:
  - includeSelectors: true
    pairs:
      app.kubernetes.io/name: internd
      app.kubernetes.io/instance: internd-cluster
