# The image of every container. Put your registry into newName.
apiVersion: builtin
kind: ImageTagTransformer
metadata:
  name: cogent
imageTag:
  name: cogent
  newName: cogent
  newTag: 0.1.0
