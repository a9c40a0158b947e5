# The input, the checkpoint and the model. Apply it alone to fill it before the Job exists.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: cogent-data
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 2Gi
