# One server, which keeps its strings on a persistent volume.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - service.yaml
  - stateful-set.yaml
labels:
  - includeSelectors: true
    pairs:
      app.kubernetes.io/name: internd
      app.kubernetes.io/instance: internd
