// What the kernel says of NVIDIA's devices. A container can read all of it, whether or not it was given the driver.
import { readdir, readFile, readlink, stat } from 'node:fs/promises';
import { basename, join } from 'node:path';

const NVIDIA_VENDOR = '0x10de';
/** VGA and 3D controllers, as against NVIDIA's bridges, switches and audio devices. */
const GPU_CLASS = /^0x030[02]/;
/** These keep a GPU for virtual machines or for a display. */
const OTHER_DRIVER = /vfio|^pci-stub$|^nouveau$/;

export interface KernelFacts {
  /** `unknown`: the kernel lists no modules at all, as under gVisor. */
  module: 'loaded' | 'absent' | 'unknown';
  /** Differs after the module has been loaded again, or has found another GPU. */
  driverId: string;
  /** Differs after MIG instances have been created or destroyed. */
  migLayout: string;
}

const list = (directory: string): Promise<string[]> => readdir(directory).catch(() => []);
const find = (path: string): Promise<{ ino: number } | undefined> => stat(path).catch(() => undefined);
const read = (path: string): Promise<string> =>
  readFile(path, 'utf8').then(
    (text) => text.trim(),
    () => '',
  );

/** The address of a GPU on the PCI bus that no other driver has taken. */
export async function findPciGpu(root: string): Promise<string | undefined> {
  const bus = join(root, 'sys/bus/pci/devices');
  for (const address of await list(bus)) {
    if ((await read(join(bus, address, 'vendor'))) !== NVIDIA_VENDOR) continue;
    if (!GPU_CLASS.test(await read(join(bus, address, 'class')))) continue;
    const driver = await readlink(join(bus, address, 'driver')).catch(() => '');
    if (!OTHER_DRIVER.test(basename(driver))) return address;
  }
  return undefined;
}

/** Each instance is a directory such as gpu0/mig/gi1/ci0. */
async function readMigLayout(root: string): Promise<string> {
  const paths = await readdir(join(root, 'proc/driver/nvidia/capabilities'), { recursive: true }).catch(() => []);
  return paths
    .filter((path) => /\/ci\d+$/.test(path))
    .sort()
    .join();
}

export async function readKernel(root: string): Promise<KernelFacts> {
  const module = await find(join(root, 'sys/module/nvidia'));
  const version = await read(join(root, 'proc/driver/nvidia/version'));
  if (!module && !version) {
    return { module: (await find(join(root, 'proc/modules'))) ? 'absent' : 'unknown', driverId: '', migLayout: '' };
  }
  const gpus = await list(join(root, 'proc/driver/nvidia/gpus'));
  // sysfs gives a module's directory a new inode number at each load.
  return { module: 'loaded', driverId: [module?.ino, version, ...gpus].join(), migLayout: await readMigLayout(root) };
}

export const readBootId = (root: string): Promise<string> => read(join(root, 'proc/sys/kernel/random/boot_id'));

/** An NVIDIA device file that this process has open. Any such file keeps the module from being unloaded. */
export async function findOpenDeviceFile(): Promise<string | undefined> {
  const descriptors = await list('/proc/self/fd');
  const files = await Promise.all(descriptors.map((fd) => readlink(`/proc/self/fd/${fd}`).catch(() => '')));
  return files.find((file) => /\/dev\/nvidia(\d+|ctl|-[\w/-]+)( \(deleted\))?$/.test(file));
}
