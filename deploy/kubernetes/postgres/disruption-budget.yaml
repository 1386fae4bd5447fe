apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: internd-cluster
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/instance: internd-cluster
