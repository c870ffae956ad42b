import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach } from '@jest/globals';
import { PACKAGE_ROOT } from '../../../src/system/native/paths.js';
import { waitFor } from '../../support/processes.js';
import { NODE_NAME } from '../harness/control-plane.js';
import { GpuNode } from './gpu-node.js';
import { loadImages, SCHEDULER_IMAGE } from './images.js';
import { PLATFORMS } from './platforms.js';
import { conditionOf, isReady, PATIENCE, podOf, Pods } from './pods.js';
import { PRODUCT_IMAGE, productArchive } from './product-image.js';

export const NAMESPACE = 'gpubaton';
export const CHART = join(PACKAGE_ROOT, 'deploy/helm/gpubaton');
/** For the hook that installs, which may have to build the image. */
export const INSTALL_TIMEOUT_MS = 1_200_000;

const LOCAL_IMAGES = { image: { ...PRODUCT_IMAGE, pullPolicy: 'Never' }, scheduler: { image: SCHEDULER_IMAGE } };

const installations = [];
afterEach(() => Promise.all(installations.map((installation) => installation.saveLogs())));

/** gpubaton on a node with simulated GPUs, as its operator handles it. */
export class Installation {
  cluster;
  /** Those of the namespace `default`, and gpubaton's own. */
  pods;
  system;
  /** A test of upgrades starts from another. */
  chart = CHART;

  constructor(readonly node) {
    this.cluster = node.cluster;
    this.pods = new Pods(this.cluster);
    this.system = new Pods(this.cluster, NAMESPACE);
    installations.push(this);
  }

  /** The simulated GPUs, once there is a driver. */
  get gpus() {
    return this.node.gpus;
  }

  installDriver = (gpus) => this.node.installDriver(gpus);

  get = (path) => this.cluster.client.request('GET', path);
  kubectl = (...args) => this.cluster.kubectl(`--namespace=${NAMESPACE}`, ...args);
  helm = (...args) => this.cluster.machine.output('helm', [`--namespace=${NAMESPACE}`, ...args]);

  install = (values = {}) => this.#release(['install', '--create-namespace'], values);
  /** Keeps the values given before. */
  upgrade = (values = {}) => this.#release(['upgrade', '--reuse-values'], values);

  /** Keeps them too, and gives the chart's new values their defaults. */
  upgradeChart = (values = {}) => this.#release(['upgrade', '--reset-then-reuse-values'], values);

  /** Drops the values given before, and does not wait, so it also serves for values that cannot work. */
  reconfigure = (values = {}) =>
    this.#helmWith(['upgrade', '--install', '--create-namespace', '--reset-values'], values);

  async #release(command, values) {
    await this.#helmWith(command, values);
    await this.rolledOut();
  }

  async #helmWith(command, values) {
    const files = [LOCAL_IMAGES, values].map((content, index) => {
      const file = this.cluster.machine.path(`values-${index}.json`);
      writeFileSync(file, JSON.stringify(content));
      return `--values=${file}`;
    });
    await this.helm(...command, 'gpubaton', this.chart, ...files);
  }

  /** Resolves when every component runs its newest template, and pods that opt in are admitted. */
  async rolledOut() {
    for (const name of (await this.kubectl('get', 'deployments,daemonsets', '--output=name')).trim().split('\n')) {
      await this.kubectl('rollout', 'status', name, `--timeout=${PATIENCE.timeoutMs}ms`);
    }
    // kube-proxy learns of the webhook's pods a moment after they are Ready.
    await waitFor(() => this.pods.dryRun(podOf('probe', { share: 'true' }, 'true')), PATIENCE);
  }

  /** The Ready pods of `webhook`, `scheduler`, `extender` or `daemon`. */
  async component(name) {
    return (await this.system.list(`app.kubernetes.io/component=${name}`)).filter(isReady);
  }

  /** What `gpubaton status --output json` prints in the daemon's pod. */
  status() {
    return waitFor(async () => {
      const [daemon] = await this.component('daemon');
      return JSON.parse(await this.system.exec(daemon.metadata.name, 'gpubaton', 'status', '--output=json'));
    }, PATIENCE);
  }

  gpuNode = () => this.get(`/apis/gpubaton.io/v1alpha1/gpunodes/${NODE_NAME}`);

  async allocatable(resource = 'gpubaton.io/gpu') {
    return Number((await this.get(`/api/v1/nodes/${NODE_NAME}`)).status.allocatable[resource] ?? 0);
  }

  advertised = (resource = undefined) => waitFor(() => this.allocatable(resource), PATIENCE);

  /** The entries of one of gpubaton's Secrets, as text. */
  async secret(name) {
    const { data = {} } = await this.get(`/api/v1/namespaces/${NAMESPACE}/secrets/${name}`);
    return Object.fromEntries(Object.entries(data).map(([key, value]) => [key, atob(value)]));
  }

  /** SIGKILL for each container of a pod, as in a crash. */
  async kill(pod) {
    for (const { containerID } of pod.status.containerStatuses) {
      const id = containerID.replace('containerd://', '');
      await this.cluster.machine.output('ctr', ['--namespace=k8s.io', 'tasks', 'kill', '--signal=SIGKILL', id]);
    }
  }

  /** A kubelet fails a new pod that reaches it before the device plugin has, so this waits for the kubelet's own report. */
  async restartKubelet() {
    const { machine } = this.cluster;
    const heartbeat = async () => conditionOf(await this.get(`/api/v1/nodes/${NODE_NAME}`), 'Ready').lastHeartbeatTime;
    await machine.stop('kubelet');
    const last = await heartbeat();
    await machine.start('kubelet');
    await waitFor(async () => (await heartbeat()) !== last, PATIENCE);
  }

  /** Resolves to the Pods of a new namespace. */
  async addNamespace(name, labels = {}) {
    await this.cluster.apply({ apiVersion: 'v1', kind: 'Namespace', metadata: { name, labels } });
    await waitFor(() => this.get(`/api/v1/namespaces/${name}/serviceaccounts/default`), PATIENCE);
    return new Pods(this.cluster, name);
  }

  /** Puts the pods' logs and the events beside the cluster's own logs. */
  async saveLogs() {
    const { machine } = this.cluster;
    const { stdout } = await machine.run('kubectl', ['events', '--all-namespaces']);
    writeFileSync(machine.logOf('events'), stdout);
    const folder = machine.path('root/var/log/pods');
    try {
      for (const file of readdirSync(folder, { recursive: true }).filter((name) => name.endsWith('.log'))) {
        const name = file.replace(/_[\da-f-]{36}|\.log$/g, '').replaceAll('/', '_');
        writeFileSync(machine.logOf(`pod_${name}`), readFileSync(join(folder, file)));
      }
    } catch (error) {
      // The kubelet removes the logs of deleted pods whenever it likes.
      if (error.code !== 'ENOENT') throw error;
    }
  }
}

/** A cluster that has the images, and nothing installed. With no `gpus`, its node has no driver. */
export async function prepareCluster({ gpus = [], platform = 'toolkit' } = {}) {
  productArchive();
  const installation = new Installation(await GpuNode.start(platform));
  if (gpus.length > 0) await installation.installDriver(gpus);
  await loadImages(installation.cluster.machine);
  return installation;
}

/** `helm install` of the chart with the platform's setting and `values`, on a new cluster. Resolves when GPU pods can run. */
export async function installGpubaton({ gpus = [], platform = 'toolkit', values = {} } = {}) {
  const installation = await prepareCluster({ gpus, platform });
  await installation.install({ ...PLATFORMS[platform].values, ...values });
  if (gpus.length > 0) await installation.advertised();
  return installation;
}
