# A batch job that never takes more than 30% of its GPU's time.
apiVersion: batch/v1
kind: Job
metadata:
  name: embeddings
spec:
  template:
    metadata:
      annotations:
        gpubaton.io/memory: 4Gi
        gpubaton.io/compute: 30%
    spec:
      restartPolicy: Never
      containers:
        - name: embed
          image: example.com/embedder:1
          resources:
            requests: { cpu: '1', memory: 4Gi }
