# Four million simulated ratings on three small workers.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../base
images:
  - name: cogent
    newTag: 0.1.0
patches:
  - path: coordinator.yaml
