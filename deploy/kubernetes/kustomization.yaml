# Both set-ups, side by side. Most need only one of the two: see docs/kubernetes.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - volume
  - postgres
