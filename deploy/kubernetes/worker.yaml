apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: halfcent
spec:
  serviceName: halfcent
  replicas: 2  # at most one for each partition
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: halfcent, app.kubernetes.io/component: worker}
  template:
    metadata:
      labels: {app.kubernetes.io/name: halfcent, app.kubernetes.io/component: worker}
    spec:
      terminationGracePeriodSeconds: 30  # a worker commits and stops within 10
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: halfcent
          command: [halfcent]
          args: [run]
          env:
            - {name: HALFCENT_CONFIG, value: /etc/halfcent/halfcent.toml}
            - {name: HALFCENT_STATE_DIR, value: /var/lib/halfcent}
            - {name: HALFCENT_WEB_HOST, value: 0.0.0.0}
            - {name: HALFCENT_WEB_PORT, value: "6066"}
            - {name: HALFCENT_WEB_TOKEN_FILE, value: /run/secrets/halfcent/web-token}
            - {name: HALFCENT_ARCHIVE_URL_FILE, value: /run/secrets/halfcent/archive-url}
          ports:
            - {name: http, containerPort: 6066}
          # /livez answers during a recovery too, so a long one is not cut short.
          startupProbe:
            httpGet: {path: /livez, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /livez, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            # A worker uses one core, and about 300 MB at full load. See docs/performance.md.
            requests: {cpu: "1", memory: 512Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/halfcent, readOnly: true}
            - {name: secrets, mountPath: /run/secrets/halfcent, readOnly: true}
            - {name: scratch, mountPath: /tmp}
            - {name: state, mountPath: /var/lib/halfcent}
      volumes:
        - {name: config, configMap: {name: halfcent}}
        - {name: secrets, secret: {secretName: halfcent}}
        - {name: scratch, emptyDir: {}}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}  # 25,000,000 ids and carries take 1.5 GB
---
apiVersion: v1
kind: Service
metadata:
  name: halfcent
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: halfcent, app.kubernetes.io/component: worker}
  ports:
    - {name: http, port: 6066, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: halfcent
spec:
  maxUnavailable: 1
  # While Kafka is down no worker is ready, and that must not block the draining of a node.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: halfcent, app.kubernetes.io/component: worker}
