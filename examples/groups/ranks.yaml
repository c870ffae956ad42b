# A job with a pod for each rank. Each rank goes only to a GPU on which it need not take turns.
apiVersion: batch/v1
kind: Job
metadata:
  name: pretraining
spec:
  completionMode: Indexed
  parallelism: 2
  completions: 2
  template:
    metadata:
      annotations:
        gpubaton.io/memory: 10Gi
        gpubaton.io/activity: batch
        gpubaton.io/group: pretraining
    spec:
      restartPolicy: Never
      containers:
        - name: train
          image: example.com/trainer:1
