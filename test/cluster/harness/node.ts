import { appendFileSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { ControlPlane, flags, NODE_NAME } from './control-plane.js';
import { BUSYBOX_IMAGE, loadBusybox } from './images.js';
import { Machine } from './machine.js';

const ISOLATE = fileURLToPath(new URL('isolate.sh', import.meta.url));
const CNI_PLUGINS = '/usr/lib/cni';
const BRIDGE = 'pods0';
const POD_NETWORK = '10.244.0.0/24';
export const NODE_IP = '10.244.0.1';

const DEBIAN_PACKAGES = {
  runc: '/usr/sbin/runc',
  'containernetworking-plugins': `${CNI_PLUGINS}/bridge`,
  iptables: '/usr/sbin/iptables',
  iproute2: '/bin/ip',
  'busybox-static': '/bin/busybox',
};

function checkHost() {
  if (process.getuid() !== 0) {
    throw new Error('a test with a kubelet needs root; `npm run test:cluster -- scheduling` runs without');
  }
  const missing = Object.keys(DEBIAN_PACKAGES).filter((name) => !existsSync(DEBIAN_PACKAGES[name]));
  if (missing.length > 0) throw new Error(`a test with a kubelet needs: apt-get install ${missing.join(' ')}`);
}

/** A bridge with no way out. The default route lets Service addresses reach kube-proxy's rules. */
async function makeNetwork(machine) {
  const input = `link add ${BRIDGE} up type bridge
    address add ${NODE_IP}/24 dev ${BRIDGE}
    route add default dev ${BRIDGE}\n`;
  await machine.output('ip', ['-batch', '-'], { input });
  await machine.output('hostname', [NODE_NAME]);

  const ipam = { type: 'host-local', ranges: [[{ subnet: POD_NETWORK, gateway: NODE_IP }]] };
  const plugins = [{ type: 'bridge', bridge: BRIDGE, isDefaultGateway: true, hairpinMode: true, ipam }];
  mkdirSync(machine.path('cni'));
  writeFileSync(machine.path('cni/pods.conflist'), JSON.stringify({ cniVersion: '1.0.0', name: 'pods', plugins }));
}

/** The kubelet reads the node's size from this file. Pods that reserve swap space for a GPU use little of it. */
async function claimMemory(machine, bytes) {
  const meminfo = readFileSync('/proc/meminfo', 'utf8').replace(/^(MemTotal:\s+)\d+/m, `$1${bytes / 1024}`);
  writeFileSync(machine.path('meminfo'), meminfo);
  await machine.output('mount', ['--bind', machine.path('meminfo'), '/proc/meminfo']);
}

/** Resolves to the file from which containerd derives every container. */
async function writeBaseSpec(machine, { mounts = [], env = [] }) {
  const spec = JSON.parse(await machine.output('ctr', ['oci', 'spec']));
  spec.mounts.push(...mounts);
  spec.process.env = [...(spec.process.env ?? []), ...env];
  delete spec.process.rlimits;
  writeFileSync(machine.path('base-spec.json'), JSON.stringify(spec));
  return machine.path('base-spec.json');
}

async function startContainerd(machine, { everyContainer, handlers }) {
  const config = machine.path('containerd.toml');
  const ready = () => machine.output('ctr', ['version']);
  writeFileSync(
    config,
    `version = 3
     imports = []
     [plugins.'io.containerd.cri.v1.images']
     pinned_images.sandbox = '${BUSYBOX_IMAGE}'
     [plugins.'io.containerd.cri.v1.runtime']
     # Root in a container may not lower its OOM score.
     restrict_oom_score_adj = true
     cni.bin_dirs = ['${CNI_PLUGINS}']
     cni.conf_dir = '${machine.path('cni')}'\n`,
  );
  await machine.start('containerd', { args: flags({ config }), ready });
  if (everyContainer) {
    // Only a running containerd tells its default spec.
    const baseSpec = await writeBaseSpec(machine, everyContainer);
    for (const [handler, program] of Object.entries({ runc: 'runc', ...handlers })) {
      const runtime = `[plugins.'io.containerd.cri.v1.runtime'.containerd.runtimes.${handler}]
        runtime_type = 'io.containerd.runc.v2'
        base_runtime_spec = '${baseSpec}'
        options.BinaryName = '${program}'\n`;
      appendFileSync(config, runtime);
    }
    await machine.restart('containerd');
  }
  await loadBusybox(machine);
}

async function startKubelet({ machine, client, kubeconfigOf }) {
  const config = machine.path('kubelet.json');
  const configuration = {
    apiVersion: 'kubelet.config.k8s.io/v1beta1',
    kind: 'KubeletConfiguration',
    // Only this network namespace can reach it.
    authentication: { anonymous: { enabled: true } },
    authorization: { mode: 'AlwaysAllow' },
    // Take the host as it is.
    cgroupDriver: 'cgroupfs',
    failCgroupV1: false,
    failSwapOn: false,
    oomScoreAdj: 0,
    resolvConf: '',
    volumePluginDir: machine.path('volume-plugins'),
    // However full the disk is: a collected image could not be pulled again.
    imageGCHighThresholdPercent: 100,
    evictionHard: { 'memory.available': '100Mi' },
  };
  writeFileSync(config, JSON.stringify(configuration));
  const ready = async () => {
    await machine.output('/bin/busybox', ['wget', '-qO-', 'http://127.0.0.1:10248/healthz']);
    const { spec, status } = await client.request('GET', `/api/v1/nodes/${NODE_NAME}`);
    return !spec.taints && status.conditions.some(({ type, status }) => type === 'Ready' && status === 'True');
  };
  const args = flags({ config, kubeconfig: kubeconfigOf('kubelet'), 'node-ip': NODE_IP });
  await machine.start('kubelet', { args, ready });
}

export function startControllers({ machine, client, kubeconfigOf, caFile }, more = {}) {
  const args = flags({
    kubeconfig: kubeconfigOf('admin'),
    'leader-elect': false,
    'secure-port': 0,
    'root-ca-file': caFile,
    'service-account-private-key-file': machine.path('service-accounts.key'),
    // It would create this folder under /usr.
    'flex-volume-plugin-dir': machine.path('volume-plugins'),
    ...more,
  });
  const ready = () => client.request('GET', '/api/v1/namespaces/default/configmaps/kube-root-ca.crt');
  return machine.start('kube-controller-manager', { args, ready });
}

function startProxy({ machine, kubeconfigOf }) {
  const args = flags({
    kubeconfig: kubeconfigOf('kube-proxy'),
    'proxy-mode': 'iptables',
    'cluster-cidr': POD_NETWORK,
    // The size of the connection table is the whole host's; 0 keeps kube-proxy from setting it.
    'conntrack-max-per-core': 0,
    'oom-score-adj': 0,
  });
  return machine.start('kube-proxy', { args });
}

/**
 * A whole cluster of one node, which runs pods, in namespaces of its own. Needs root.
 * `memory` is the size in bytes that the node reports. The runtime adds `everyContainer`, OCI's `{ mounts, env }`.
 * Beside that, `handlers` has the program of each runtime handler. The default one is `runc`.
 */
export async function startNodeCluster({ memory = undefined, everyContainer = undefined, handlers = {} } = {}) {
  checkHost();
  const machine = await Machine.boot(['bash', ISOLATE]);
  const cluster = new ControlPlane(machine);
  await makeNetwork(machine);
  if (memory) await claimMemory(machine, memory);
  await Promise.all([cluster.start(NODE_IP), startContainerd(machine, { everyContainer, handlers })]);
  await Promise.all([startControllers(cluster), cluster.startScheduler(), startKubelet(cluster), startProxy(cluster)]);
  return cluster;
}
