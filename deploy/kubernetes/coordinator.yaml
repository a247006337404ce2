apiVersion: v1
kind: Service
metadata:
  name: sonik-coordinator
spec:
  selector: {app.kubernetes.io/name: sonik, app.kubernetes.io/component: coordinator}
  ports:
    - {name: grpc, port: 7400, targetPort: grpc}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: sonik-coordinator
spec:
  # Never more: the state belongs to one coordinator.
  replicas: 1
  serviceName: sonik-coordinator
  selector:
    matchLabels: {app.kubernetes.io/name: sonik, app.kubernetes.io/component: coordinator}
  template:
    metadata:
      labels: {app.kubernetes.io/name: sonik, app.kubernetes.io/component: coordinator}
    spec:
      automountServiceAccountToken: false
      # Service links would add SONIK_* variables of their own.
      enableServiceLinks: false
      # Longer than --drain-limit.
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: coordinator
          image: sonik
          args: [coordinator]
          env:
            - {name: SONIK_STATE, value: /var/lib/sonik/state}
            - {name: SONIK_CLIENT_TOKENS, value: /etc/sonik/client.token}
            - {name: SONIK_WORKER_TOKENS, value: /etc/sonik/worker.token}
          envFrom:
            - configMapRef: {name: sonik-settings}
          ports:
            - {name: grpc, containerPort: 7400}
            - {name: metrics, containerPort: 9400}
          # The kubelet's gRPC probes cannot present a certificate.
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          # Jobs share half of the memory limit, unless SONIK_MEMORY_LIMIT is set.
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {cpu: "4", memory: 4Gi}
          volumeMounts:
            - {name: keys, mountPath: /etc/sonik, readOnly: true}
            - {name: state, mountPath: /var/lib/sonik}
      volumes:
        - name: keys
          secret: {secretName: sonik-coordinator, defaultMode: 0440}
  volumeClaimTemplates:
    - metadata: {name: state}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1Gi}
