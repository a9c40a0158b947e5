# A hundred million simulated ratings on four workers, any three of which can hold them.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../base
transformers:
  - ../image
replicas:
  - name: cogent-worker
    count: 4
configMapGenerator:
  - name: cogent-job
    behavior: merge
    literals:
      - MIN_WORKERS=4
patches:
  - path: coordinator.yaml
  - target: {kind: StatefulSet}
    patch: |-
      - op: replace
        path: /spec/template/spec/containers/0/resources
        value:
          requests: {cpu: "4", memory: 1Gi}
          limits: {cpu: "4", memory: 1Gi}
  - target: {kind: PersistentVolumeClaim}
    patch: |-
      - op: replace
        path: /spec/resources/requests/storage
        value: 10Gi
