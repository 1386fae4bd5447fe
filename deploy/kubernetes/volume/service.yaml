apiVersion: v1
kind: Service
metadata:
  name: internd
spec:
  ports:
    - name: https
      port: 7070
      targetPort: https
