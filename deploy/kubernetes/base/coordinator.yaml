apiVersion: batch/v1
kind: Job
metadata:
  name: cogent-coordinator
spec:
  backoffLimit: 6
  podFailurePolicy:
    rules:
      # Pre-emption and draining cost no retry: the next pod resumes.
      - action: Ignore
        onPodConditions:
          - type: DisruptionTarget
            status: "True"
      # Status 2 is bad input, which no retry will mend.
      - action: FailJob
        onExitCodes:
          operator: In
          values: [2]
  template:
    metadata:
      labels:
        app.kubernetes.io/name: cogent
        app.kubernetes.io/component: coordinator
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
      restartPolicy: Never
      # Time to finish an iteration and save a checkpoint.
      terminationGracePeriodSeconds: 120
      containers:
        - name: coordinator
          image: cogent
          args:
            - complete
            - $(RATINGS)
            - --test=$(TEST)
            - --out=/data/model
            - --workers=cogent-workers:7070
            - --min-workers=$(MIN_WORKERS)
            - --wait-timeout=600
            - --token-file=/etc/cogent/token
            - --metrics=[::]:9090
            - --resume
            - --json
          ports:
            - name: metrics
              containerPort: 9090
          envFrom:
            - configMapRef:
                name: cogent-job
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {cpu: "1", memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: data
              mountPath: /data
            - name: token
              mountPath: /etc/cogent
              readOnly: true
            - name: tmp
              mountPath: /tmp
      volumes:
        - name: data
          persistentVolumeClaim:
            claimName: cogent-data
        - name: token
          secret:
            secretName: cogent-token
        # Some packed input is unpacked here.
        - name: tmp
          emptyDir: {}
