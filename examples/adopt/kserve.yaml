# A predictor of a KServe InferenceService, with the container that fetches its model and Knative's proxy.
apiVersion: v1
kind: Pod
metadata:
  name: reviews-predictor
  labels:
    component: predictor
    serving.kserve.io/inferenceservice: reviews
    serving.knative.dev/revision: reviews-predictor-00001
  annotations:
    internal.serving.kserve.io/storage-initializer-sourceuri: s3://models/reviews
spec:
  initContainers:
    - name: storage-initializer
      image: kserve/storage-initializer:v0.15.0
      args: [s3://models/reviews, /mnt/models]
      resources:
        requests: { cpu: 100m, memory: 100Mi }
        limits: { cpu: 1, memory: 1Gi }
      volumeMounts: [{ name: kserve-provision-location, mountPath: /mnt/models }]
  containers:
    - name: kserve-container
      image: kserve/huggingfaceserver:v0.15.0-gpu
      args: [--model_name=reviews]
      env:
        - { name: PORT, value: '8080' }
        - { name: K_SERVICE, value: reviews-predictor }
      ports: [{ name: user-port, containerPort: 8080 }]
      resources:
        requests: { cpu: 1, memory: 4Gi, nvidia.com/gpu: 1 }
        limits: { cpu: 1, memory: 4Gi, nvidia.com/gpu: 1 }
      volumeMounts: [{ name: kserve-provision-location, mountPath: /mnt/models, readOnly: true }]
    - name: queue-proxy
      image: gcr.io/knative-releases/knative.dev/serving/cmd/queue:v1.18.0
      env: [{ name: USER_PORT, value: '8080' }]
      resources:
        requests: { cpu: 25m }
  volumes:
    - { name: kserve-provision-location, emptyDir: {} }
