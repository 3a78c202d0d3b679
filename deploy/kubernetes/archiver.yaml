apiVersion: apps/v1
kind: Deployment
metadata:
  name: halfcent-archiver
spec:
  replicas: 1  # two at once, as during an update, do no harm
  selector:
    matchLabels: {app.kubernetes.io/name: halfcent, app.kubernetes.io/component: archiver}
  template:
    metadata:
      labels: {app.kubernetes.io/name: halfcent, app.kubernetes.io/component: archiver}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: archiver
          image: halfcent
          command: [halfcent]
          args: [archive]
          env:
            - {name: HALFCENT_CONFIG, value: /etc/halfcent/halfcent.toml}
            - {name: HALFCENT_ARCHIVE_URL_FILE, value: /run/secrets/halfcent/archive-url}
            - {name: HALFCENT_WEB_HOST, value: 0.0.0.0}
            - {name: HALFCENT_ARCHIVE_PORT, value: "6066"}
          ports:
            - {name: http, containerPort: 6066}
          startupProbe:
            httpGet: {path: /livez, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /livez, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 500m, memory: 384Mi}
            limits: {memory: 768Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/halfcent, readOnly: true}
            - {name: secrets, mountPath: /run/secrets/halfcent, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - {name: config, configMap: {name: halfcent}}
        - {name: secrets, secret: {secretName: halfcent}}
        - {name: scratch, emptyDir: {}}
