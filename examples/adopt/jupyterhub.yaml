# A user's server as the JupyterHub chart spawns it, with singleuser.extraResource.limits set to one GPU.
# Its scheduler is RELEASE-user-scheduler, so list '*-user-scheduler' in webhook.replaceSchedulers.
apiVersion: v1
kind: Pod
metadata:
  name: jupyter-ada
  labels:
    app: jupyterhub
    component: singleuser-server
    hub.jupyter.org/network-access-hub: 'true'
    hub.jupyter.org/username: ada
  annotations:
    hub.jupyter.org/username: ada
spec:
  schedulerName: hub-user-scheduler
  restartPolicy: OnFailure
  automountServiceAccountToken: false
  securityContext: { fsGroup: 100 }
  tolerations:
    - { key: hub.jupyter.org/dedicated, operator: Equal, value: user, effect: NoSchedule }
  initContainers:
    # The chart gives this container an iptables command, which is left out here.
    - name: block-cloud-metadata
      image: quay.io/jupyterhub/k8s-network-tools:4.2.0
      securityContext: { privileged: true, runAsUser: 0 }
  containers:
    - name: notebook
      image: quay.io/jupyter/pytorch-notebook:cuda12-latest
      args: [jupyterhub-singleuser]
      env:
        - { name: JUPYTERHUB_USER, value: ada }
        - { name: JUPYTERHUB_SERVICE_PREFIX, value: /user/ada/ }
        - { name: MEM_GUARANTEE, value: '1073741824' }
      ports: [{ name: notebook-port, containerPort: 8888 }]
      resources:
        requests: { memory: '1073741824' }
        limits: { nvidia.com/gpu: 1 }
      securityContext: { runAsUser: 1000, allowPrivilegeEscalation: false }
      volumeMounts: [{ name: volume-ada, mountPath: /home/jovyan }]
  volumes:
    - { name: volume-ada, persistentVolumeClaim: { claimName: claim-ada } }
