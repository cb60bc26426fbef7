# One catch-up every ten minutes. Set the image and the two endpoints.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: weedsync
spec:
  schedule: '*/10 * * * *'
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 2
      podFailurePolicy:
        rules:
          # Only exit 1 is worth another try before the next scheduled run.
          - action: FailJob
            onExitCodes:
              containerName: weedsync
              operator: In
              values: [2, 3, 4, 5, 6]
      template:
        metadata:
          labels:
            app.kubernetes.io/name: weedsync-cron
        spec:
          restartPolicy: Never
          terminationGracePeriodSeconds: 120
          automountServiceAccountToken: false
          containers:
            - name: weedsync
              image: registry.example.com/weedsync:0.1.0
              args:
                - sync
                - seaweedfs-filer.seaweedfs:8888/buckets
                - filer.west.example.com:8888/buckets
                # The other site's volume servers cannot be reached from here.
                - --target-proxy
                - --max-delete=10000
              resources:
                requests: { cpu: 500m, memory: 512Mi }
                limits: { memory: 1Gi }
              securityContext:
                runAsNonRoot: true
                readOnlyRootFilesystem: true
                allowPrivilegeEscalation: false
                capabilities: { drop: [ALL] }
                seccompProfile: { type: RuntimeDefault }
