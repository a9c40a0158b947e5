# Mounts the volume for `kubectl cp`. Delete it afterwards: while it runs, a coordinator on another
# node cannot mount the volume. If it is forgotten, it ends after four hours.
apiVersion: v1
kind: Pod
metadata:
  name: files
  labels:
    app.kubernetes.io/name: cogent
    app.kubernetes.io/component: files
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
  # As a container's first process, sleep ignores SIGTERM.
  terminationGracePeriodSeconds: 1
  containers:
    - name: files
      image: cogent
      command: [sleep, "14400"]
      resources:
        requests: {cpu: 100m, memory: 256Mi}
        limits: {cpu: "1", memory: 256Mi}
      securityContext:
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities:
          drop: [ALL]
      volumeMounts:
        - name: data
          mountPath: /data
  volumes:
    - name: data
      persistentVolumeClaim:
        claimName: cogent-data
