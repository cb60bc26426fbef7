# One job, followed by four pods. Set the image and the two endpoints.
# To change the number of shards, change `replicas` and the N of --shard together.
apiVersion: v1
kind: Service
metadata:
  name: weedsync
  labels:
    app.kubernetes.io/name: weedsync
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: weedsync
  ports:
    - name: metrics
      port: 9327
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: weedsync
spec:
  replicas: 4
  serviceName: weedsync
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: weedsync
  template:
    metadata:
      labels:
        app.kubernetes.io/name: weedsync
      annotations:
        prometheus.io/scrape: 'true'
        prometheus.io/port: '9327'
    spec:
      terminationGracePeriodSeconds: 120
      automountServiceAccountToken: false
      containers:
        - name: weedsync
          image: registry.example.com/weedsync:0.1.0
          args:
            - sync
            - seaweedfs-filer.seaweedfs:8888/buckets
            - filer.west.example.com:8888/buckets
            - --follow
            - --shard=$(POD_INDEX)/4
            # The other site's volume servers cannot be reached from here.
            - --target-proxy
            - --max-delete=10000
            - --metrics-addr=:9327
          env:
            # Kubernetes 1.28 and later set this label.
            - name: POD_INDEX
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['apps.kubernetes.io/pod-index']
          ports:
            - name: metrics
              containerPort: 9327
          # Not /healthz: a restart mends neither an unreachable cluster nor an unresolved file.
          livenessProbe:
            httpGet: { path: /metrics, port: metrics }
            periodSeconds: 30
            timeoutSeconds: 10
          resources:
            requests: { cpu: 500m, memory: 512Mi }
            limits: { memory: 1Gi }
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
            seccompProfile: { type: RuntimeDefault }
