# Add this component to either set-up, and each client must show a certificate from the authority in
# the secret internd-client-ca. The probes need none, since they use the health port.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - target: { group: apps, labelSelector: app.kubernetes.io/name=internd }
    patch: |
      - op: add
        path: /spec/template/spec/containers/0/env/-
        value: { name: INTERND_TLS_CLIENT_CA, value: /etc/internd/client-ca/ca.crt }
      - op: add
        path: /spec/template/spec/containers/0/volumeMounts/-
        value: { name: client-ca, mountPath: /etc/internd/client-ca, readOnly: true }
      - op: add
        path: /spec/template/spec/volumes/-
        value: { name: client-ca, secret: { secretName: internd-client-ca } }
