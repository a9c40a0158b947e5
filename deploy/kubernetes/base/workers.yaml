# Headless: the name resolves to every ready worker, which is how the coordinator finds them.
apiVersion: v1
kind: Service
metadata:
  name: cogent-workers
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: cogent
    app.kubernetes.io/component: worker
  ports:
    - name: grpc
      port: 7070
      targetPort: grpc
    - name: metrics
      port: 9090
      targetPort: metrics
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: cogent-worker
spec:
  serviceName: cogent-workers
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: cogent
      app.kubernetes.io/component: worker
  template:
    metadata:
      labels:
        app.kubernetes.io/name: cogent
        app.kubernetes.io/component: worker
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9090"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      # A worker goes on serving for up to 25 s, while its jobs save a checkpoint.
      terminationGracePeriodSeconds: 30
      containers:
        # Threads and the memory budget follow the container's limits.
        - name: worker
          image: cogent
          args:
            - worker
            - --listen=[::]:7070
            - --metrics=[::]:9090
            - --token-file=/etc/cogent/token
            - --log-format=json
          ports:
            - name: grpc
              containerPort: 7070
            - name: metrics
              containerPort: 9090
          readinessProbe:
            grpc:
              port: 7070
            periodSeconds: 2
          livenessProbe:
            httpGet:
              path: /healthz
              port: metrics
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {cpu: "1", memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: token
              mountPath: /etc/cogent
              readOnly: true
            - name: tmp
              mountPath: /tmp
      volumes:
        - name: token
          secret:
            secretName: cogent-token
        # Some packed input is unpacked here.
        - name: tmp
          emptyDir: {}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: cogent-worker
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: cogent
      app.kubernetes.io/component: worker
