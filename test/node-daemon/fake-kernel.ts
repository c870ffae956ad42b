import { mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { scratchDir } from '../support/processes.js';

/** The files of /proc and /sys that the daemon reads, under a directory for `--kernel-root`. */
export function fakeKernel() {
  const root = scratchDir();
  function write(path, text = '') {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), `${text}\n`);
  }
  const remove = (path) => rmSync(join(root, path), { recursive: true, force: true });
  write('proc/modules');
  return {
    root,
    remove,
    boot: (id) => write('proc/sys/kernel/random/boot_id', id),
    plugIn(address, { vendor = '0x10de', pciClass = '0x030200', driver = undefined } = {}) {
      const device = `sys/bus/pci/devices/${address}`;
      write(`${device}/vendor`, vendor);
      write(`${device}/class`, pciClass);
      if (driver) symlinkSync(`../../../bus/pci/drivers/${driver}`, join(root, device, 'driver'));
    },
    loadModule(version = '580.65.06') {
      write('proc/driver/nvidia/version', `NVRM version: NVIDIA UNIX x86_64 Kernel Module  ${version}`);
      write('sys/module/nvidia/version', version);
    },
    addMigInstance: (id) => write(`proc/driver/nvidia/capabilities/gpu0/mig/gi${id}/ci0/access`),
  };
}
