apiVersion: batch/v1
kind: CronJob
metadata:
  name: halfcent-audit
spec:
  schedule: "30 2 * * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 0  # a failed job is a finding: alert on it, and read its log
      template:
        metadata:
          labels: {app.kubernetes.io/name: halfcent, app.kubernetes.io/component: audit}
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          enableServiceLinks: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            fsGroup: 10001
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: audit
              image: halfcent
              command: [halfcent]
              args: [audit, --since, 25h]
              env:
                - {name: HALFCENT_CONFIG, value: /etc/halfcent/halfcent.toml}
              resources:
                requests: {cpu: "1", memory: 512Mi}  # up to four processes, on any idle cores
                limits: {memory: 1Gi}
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
