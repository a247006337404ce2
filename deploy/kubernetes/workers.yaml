# Gives each worker the name at which the coordinator calls it back.
apiVersion: v1
kind: Service
metadata:
  name: sonik-worker
spec:
  clusterIP: None
  # A job may call a worker that has only just registered, or that is draining.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: sonik, app.kubernetes.io/component: worker}
  ports:
    - {name: grpc, port: 7400, targetPort: grpc}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: sonik-worker
spec:
  replicas: 3
  podManagementPolicy: Parallel
  serviceName: sonik-worker
  selector:
    matchLabels: {app.kubernetes.io/name: sonik, app.kubernetes.io/component: worker}
  template:
    metadata:
      labels: {app.kubernetes.io/name: sonik, app.kubernetes.io/component: worker}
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
        - name: worker
          image: sonik
          args: [worker, --dataset, flights=/data/flights]
          env:
            # A pod keeps its name and its volumes, so the name says whose shards these are.
            - name: SONIK_NAME
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: NAMESPACE
              valueFrom: {fieldRef: {fieldPath: metadata.namespace}}
            - {name: SONIK_ADVERTISE, value: "https://$(SONIK_NAME).sonik-worker.$(NAMESPACE).svc:7400"}
            - {name: SONIK_COORDINATOR, value: "https://sonik-coordinator.$(NAMESPACE).svc:7400"}
            - {name: SONIK_TOKEN_FILE, value: /etc/sonik/worker.token}
            - {name: SONIK_RESULTS, value: /var/lib/sonik/results}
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
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {cpu: "4", memory: 4Gi}
          volumeMounts:
            - {name: keys, mountPath: /etc/sonik, readOnly: true}
            - {name: shards, mountPath: /data, readOnly: true}
            - {name: results, mountPath: /var/lib/sonik}
      volumes:
        - name: keys
          secret: {secretName: sonik-worker, defaultMode: 0440}
  volumeClaimTemplates:
    # A claim that is already named shards-sonik-worker-N is used as it is.
    - metadata: {name: shards}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
    - metadata: {name: results}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 20Gi}
