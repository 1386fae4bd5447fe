apiVersion: apps/v1
kind: Deployment
metadata:
  name: internd-cluster
spec:
  replicas: 2
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  template:
    spec:
      # Otherwise each Service whose name starts with internd would add INTERND_ variables.
      enableServiceLinks: false
      automountServiceAccountToken: false
      # The shutdown delay, 20 seconds for running requests, and time to close the store.
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: internd
          image: internd
          args: [serve]
          env:
            - name: INTERND_POSTGRES
              valueFrom:
                secretKeyRef: { name: internd-postgres, key: url }
            - { name: INTERND_CACHE_DIR, value: /data/cache }
            # Time for the Service to stop sending requests to a pod that is going.
            - { name: INTERND_SHUTDOWN_DELAY_MS, value: '10000' }
            - { name: INTERND_HEALTH_PORT, value: '7071' }
            - { name: INTERND_TLS_CERT, value: /etc/internd/tls/tls.crt }
            - { name: INTERND_TLS_KEY, value: /etc/internd/tls/tls.key }
            - { name: INTERND_TOKENS_FILE, value: /etc/internd/tokens/tokens.json }
          ports:
            - { name: https, containerPort: 7070 }
            - { name: health, containerPort: 7071 }
          startupProbe:
            httpGet: { path: /healthz, port: health }
            periodSeconds: 2
            failureThreshold: 60
          readinessProbe:
            httpGet: { path: /readyz, port: health }
            periodSeconds: 2
            timeoutSeconds: 2
          livenessProbe:
            httpGet: { path: /healthz, port: health }
            timeoutSeconds: 5
            failureThreshold: 6
          # The server sizes its heap, its requests and its workers to these limits.
          resources:
            requests: { cpu: '1', memory: 2Gi }
            limits: { cpu: '2', memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          # A secret that is mounted with no subPath is renewed in place, and needs no restart.
          volumeMounts:
            - { name: data, mountPath: /data }
            - { name: tls, mountPath: /etc/internd/tls, readOnly: true }
            - { name: tokens, mountPath: /etc/internd/tokens, readOnly: true }
      volumes:
        - name: tls
          secret: { secretName: internd-tls, defaultMode: 288 } # 0440
        - name: tokens
          secret: { secretName: internd-tokens, defaultMode: 288 }
        - name: data
          emptyDir: {}
