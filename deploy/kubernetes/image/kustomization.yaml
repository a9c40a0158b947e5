# The other folders name this one as a transformer, so that the image is set in one place.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - image.yaml
