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
          args: [generate, ratings, --preset=netflix, --out=/data/ratings]
          resources:
            requests: {cpu: "2", memory: 1Gi}
            limits: {cpu: "2", memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: data
              mountPath: /data
      containers:
        - name: coordinator
          resources:
            requests: {cpu: "2", memory: 1Gi}
            limits: {cpu: "2", memory: 1Gi}
