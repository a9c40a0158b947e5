# Workers take gRPC from the coordinator and from each other, and scrapes from the monitoring
# namespace. They open connections only to each other.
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
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: cogent
              app.kubernetes.io/component: worker
      ports:
        - port: 7070
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: monitoring
      ports:
        - port: 9090
  egress:
    - to:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: cogent
              app.kubernetes.io/component: worker
      ports:
        - port: 7070
---
# The coordinator takes only scrapes from the monitoring namespace.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: cogent-coordinator
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: cogent
      app.kubernetes.io/component: coordinator
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: monitoring
      ports:
        - port: 9090
