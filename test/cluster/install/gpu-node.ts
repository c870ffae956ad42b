import { chmodSync, mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createSimulatedGpus } from '../../../src/tools/workload/simulated-gpu.js';
import { scratchDir } from '../../support/processes.js';
import { NODE_NAME } from '../harness/control-plane.js';
import { startNodeCluster } from '../harness/node.js';
import { programPath } from '../harness/programs.js';
import { addDriverFiles, LIBRARY_DIR, MODULE_FILE, removeDriverFiles } from './driver-files.js';
import { PLATFORMS, runtimeConfig } from './platforms.js';
import { SPEED } from './pods.js';

export const GIB = 2 ** 30;
export const T4 = { model: 'Tesla T4', memory: 16 * GIB };
export const L4 = { model: 'NVIDIA L4', memory: 24 * GIB };

/** The simulated GPU keeps here what a real one keeps in the kernel, so every container has this folder. */
const STATE_DIR = '/run/simgpu';
const RUNTIME_CLASS = {
  apiVersion: 'node.k8s.io/v1',
  kind: 'RuntimeClass',
  metadata: { name: 'nvidia' },
  handler: 'nvidia',
};
const PLATFORM_LABELS = Object.values(PLATFORMS).flatMap(({ labels = {} }) => Object.keys(labels));

/** containerd may start the script at any moment, so it must never see half of one. */
function writeScript(file, text) {
  writeFileSync(`${file}.new`, `#!/bin/sh\n${text}\n`, { mode: 0o755 });
  renameSync(`${file}.new`, file);
}

const PLAIN_RUNC = 'exec runc "$@"';

/** A node whose containers get the simulated driver from NVIDIA's own runtime, set up as on one of the PLATFORMS. */
export class GpuNode {
  cluster;
  /** The simulated GPUs, once there is a driver. */
  gpus;
  #dir = scratchDir();
  #platform;
  #isLoaded = false;
  #path = (name) => join(this.#dir, name);
  #shell = (script) => this.cluster.machine.output('sh', ['-ec', script]);

  /** It has no driver until `installDriver`. */
  static async start(platform) {
    const node = new GpuNode();
    await node.#start();
    await node.setPlatform(platform);
    return node;
  }

  async #start() {
    mkdirSync(this.#path('state'));
    chmodSync(this.#path('state'), 0o755);
    mkdirSync(this.#path('modules'));
    const handlers = { runc: this.#path('default-runtime'), nvidia: this.#path('nvidia-runtime') };
    for (const script of Object.values(handlers)) writeScript(script, PLAIN_RUNC);
    const everyContainer = {
      mounts: [
        { type: 'bind', source: this.#path('state'), destination: STATE_DIR, options: ['rbind', 'rw'] },
        // Any container can see which kernel modules are loaded, and the node's stand-in for /proc/driver does not reach it.
        { type: 'bind', source: this.#path('modules'), destination: '/sys/module', options: ['rbind', 'ro'] },
      ],
      env: [`SIMGPU_STATE=${STATE_DIR}/simgpu.state`],
    };
    this.cluster = await startNodeCluster({ memory: 256 * GIB, everyContainer, handlers });
    await this.#shell('mkdir -p /run/home/changes /run/home/work /run/cdi');
  }

  /** Containers that start from now on meet this platform. Running ones keep what they have. */
  async setPlatform(name) {
    this.#platform = PLATFORMS[name];
    const { runtime, labels = {}, driverDir } = this.#platform;
    const paths = {
      driverRoot: this.#path('driver'),
      ctk: programPath('nvidia-ctk'),
      log: this.cluster.machine.logOf('nvidia-runtime'),
    };
    if (runtime) writeFileSync(this.#path('config.toml'), runtimeConfig(runtime, paths));
    const nvidia = `[ -e ${MODULE_FILE} ] || ${PLAIN_RUNC}
      export NVIDIA_CTK_CONFIG_FILE_PATH=${this.#path('config.toml')} SIMGPU_STATE=${this.#path('state/simgpu.state')}
      exec ${programPath('nvidia-container-runtime')} "$@"`;
    writeScript(this.#path('nvidia-runtime'), runtime ? nvidia : PLAIN_RUNC);
    writeScript(this.#path('default-runtime'), runtime?.isDefault ? nvidia : PLAIN_RUNC);

    if (runtime) await this.cluster.apply(RUNTIME_CLASS);
    else await this.cluster.kubectl('delete', 'runtimeclass', 'nvidia', '--ignore-not-found');
    const changes = PLATFORM_LABELS.map((key) => (key in labels ? `${key}=${labels[key]}` : `${key}-`));
    await this.cluster.kubectl('label', 'node', NODE_NAME, '--overwrite', ...changes);
    await this.#shell(`mount -o remount,bind,${driverDir ? 'ro' : 'rw'} /opt`);
    if (driverDir) {
      // The overlay keeps the host's /home as it is.
      await this
        .#shell(`[ -d ${driverDir} ] || mount -t overlay -o lowerdir=/home,upperdir=/run/home/changes,workdir=/run/home/work home /home
        mkdir -p ${driverDir}`);
    }
    await this.#publishDriver();
  }

  async installDriver(gpus) {
    this.gpus = await createSimulatedGpus({ directory: this.#path('state'), gpus, speed: SPEED, deviceNodes: true });
    await this.restoreDriver();
    return this.gpus;
  }

  /** Takes the driver's files off the node. Running containers keep theirs. */
  async removeDriver() {
    this.#isLoaded = false;
    rmSync(this.#path('modules/nvidia'), { recursive: true, force: true });
    await removeDriverFiles(this.cluster.machine, this.#path('driver'));
    await this.#publishDriver();
  }

  /** Puts the driver's files on the node, for the GPUs and MIG instances that there are now. */
  async restoreDriver() {
    await addDriverFiles(this.cluster.machine, this.#path('driver'), (await this.gpus.stats()).gpus);
    this.#isLoaded = true;
    await this.#publishDriver();
    mkdirSync(this.#path('modules/nvidia'), { recursive: true });
  }

  /** Has NVIDIA's own tool write a CDI spec. With no arguments, that is the spec of `nvidia.com/gpu`. */
  async generateCdiSpec(...args) {
    const flags = [
      '--output=/run/cdi/nvidia.yaml',
      `--driver-root=${this.#path('driver')}`,
      `--nvidia-cdi-hook-path=${programPath('nvidia-cdi-hook')}`,
    ];
    const env = { SIMGPU_STATE: this.gpus.env.SIMGPU_STATE };
    await this.cluster.machine.output('nvidia-ctk', ['cdi', 'generate', ...flags, ...args], { env });
  }

  /** Does what the platform's own software does once the driver is loaded. */
  async #publishDriver() {
    const { runtime, driverDir } = this.#platform;
    await this.#shell(`rm -rf /run/cdi/nvidia.yaml ${driverDir ? `${driverDir}/lib64` : ''}`);
    if (!this.#isLoaded) return;
    if (runtime?.mode === 'cdi') await this.generateCdiSpec('--mode=management', '--vendor=management.nvidia.com');
    if (driverDir)
      await this.#shell(
        `cp -a ${this.#path('driver')}/${LIBRARY_DIR} ${driverDir}/new; mv ${driverDir}/new ${driverDir}/lib64`,
      );
  }
}
