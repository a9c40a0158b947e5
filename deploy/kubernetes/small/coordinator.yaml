apiVersion: batch/v1
kind: Job
metadata:
  name: cogent-coordinator
spec:
  template:
    spec:
      # Simulated ratings. The same bytes come out each time, so a new pod can still resume.
      initContainers:
        - name: ratings
          image: cogent
          args: [generate, ratings, --rows=60000, --cols=3000, --ratings=4000000, --out=/data/ratings]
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
