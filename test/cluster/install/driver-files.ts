// What a loaded driver puts on a node: its libraries, its device nodes and its files in /proc.
import { copyFileSync, mkdirSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { SIMGPU_DIR } from '../../../src/system/native/paths.js';

/** NVIDIA's runtime finds the libraries by the version that NVML reports. */
const VERSION = '615.00';
export const LIBRARY_DIR = 'usr/lib64';
/** The operator's runtime is plain runc until the kernel module is loaded, which this file stands for. */
export const MODULE_FILE = '/proc/driver/nvidia/version';
const [GPU_MAJOR, CAPS_MAJOR, UVM_MAJOR] = [195, 509, 510];

/** The driver numbers MIG capabilities in advance: 15 GPU instances of 8 compute instances each, for every GPU. */
const instanceCapability = (minor, instance) => 3 + (minor * 15 + instance) * 9;

/** For each of `stats().gpus`: its UUID, its own device node, and for a MIG instance its capabilities. */
export function nodesOfGpus(gpus) {
  return gpus.map(({ uuid, minor, parent }) => {
    if (!parent) return { uuid, node: `nvidia${minor}`, capabilities: [] };
    const instance = gpus.filter((gpu) => gpu.parent === parent).findIndex((gpu) => gpu.uuid === uuid);
    const first = instanceCapability(minor, instance);
    const capabilities = [
      [`gpu${minor}/gi${instance}/access`, first],
      [`gpu${minor}/gi${instance}/ci0/access`, first + 1],
    ];
    return { uuid, node: `nvidia-caps/nvidia-cap${first}`, capabilities };
  });
}

export async function addDriverFiles(machine, root, gpus) {
  mkdirSync(join(root, LIBRARY_DIR), { recursive: true });
  for (const name of ['libcuda.so', 'libnvidia-ml.so']) {
    copyFileSync(join(SIMGPU_DIR, `${name}.1`), join(root, LIBRARY_DIR, `${name}.${VERSION}`));
    symlinkSync(`${name}.${VERSION}`, join(root, LIBRARY_DIR, `${name}.1`));
  }

  const capabilities = nodesOfGpus(gpus).flatMap((gpu) => gpu.capabilities);
  const nodes = [
    ['nvidiactl', GPU_MAJOR, 255],
    ['nvidia-uvm', UVM_MAJOR, 0],
    ['nvidia-uvm-tools', UVM_MAJOR, 1],
    ...gpus.filter(({ parent }) => !parent).map(({ minor }) => [`nvidia${minor}`, GPU_MAJOR, minor]),
    ...capabilities.map(([, minor]) => [`nvidia-caps/nvidia-cap${minor}`, CAPS_MAJOR, minor]),
  ];
  const commands = [
    ...['/dev', `${root}/dev`].flatMap((dev) => [
      `mkdir -p ${dev}/nvidia-caps`,
      ...nodes.map(([name, major, minor]) => `mknod -m 666 ${dev}/${name} c ${major} ${minor}`),
    ]),
    'mkdir -p /proc/driver/nvidia /proc/driver/nvidia-caps',
    ...capabilities.map(([name, minor]) => `echo ${name} ${minor} >>/proc/driver/nvidia-caps/mig-minors`),
    `echo ${VERSION} >${MODULE_FILE}`,
  ];
  await machine.output('sh', ['-e'], { input: commands.join('\n') });
}

export async function removeDriverFiles(machine, root) {
  await machine.output('sh', ['-ec', 'rm -rf /proc/driver/nvidia* /dev/nvidia*']);
  rmSync(root, { recursive: true, force: true });
}
