# Workers take gRPC from the coordinator alone and scrapes from the monitoring namespace, and open
# no connections of their own.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: cogent-worker
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: cogent
      app.kubernetes.io/component: worker
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: cogent
              app.kubernetes.io/component: coordinator
      ports:
        - port: 7070
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: monitoring
      ports:
        - port: 9090
