import { existsSync, mkdtempSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { WORKLOAD_PATH } from '../../../src/tools/workload/workload.js';
import { LIBRARY_PATH } from '../../../src/system/native/paths.js';
import { addBusybox, importImage, loadImage } from '../harness/images.js';
import { programPath } from '../harness/programs.js';
import { copyInto, librariesOf } from './host-files.js';
import { productArchive } from './product-image.js';

export const SCHEDULER_IMAGE = { repository: 'gpubaton.test/kube-scheduler', tag: '1' };
export const WORKLOAD_IMAGE = 'gpubaton.test/workload:1';
/** The same, but it sets LD_PRELOAD to OWN_PRELOAD. */
export const PRELOADING_IMAGE = 'gpubaton.test/workload:preloading';
export const OWN_PRELOAD = '/app/libown.so';

export const nameOf = ({ repository, tag }) => `${repository}:${tag}`;

async function loadScheduler(machine) {
  const root = mkdtempSync(machine.path('scheduler-'));
  copyInto(root, programPath('kube-scheduler'), '/usr/local/bin/kube-scheduler');
  await machine.output('chmod', ['755', root]);
  await loadImage(machine, nameOf(SCHEDULER_IMAGE), root, { Env: ['PATH=/usr/local/bin'] });
}

/** Like a CUDA image, it has a C library, asks for all GPUs, and leaves the driver to the runtime. */
async function loadWorkloads(machine) {
  const root = machine.path('workload');
  await addBusybox(machine, root);
  copyInto(root, WORKLOAD_PATH, '/bin/workload');
  const libraries = [WORKLOAD_PATH, LIBRARY_PATH].flatMap(librariesOf).filter((file) => !file.includes('libcuda'));
  for (const library of libraries) copyInto(root, library);
  const beside = libraries.map((library) => join(dirname(library), 'libm.so.6'));
  copyInto(root, beside.find(existsSync), OWN_PRELOAD);

  const Env = ['PATH=/bin', 'LD_LIBRARY_PATH=/usr/local/nvidia/lib64', 'NVIDIA_VISIBLE_DEVICES=all'];
  await loadImage(machine, WORKLOAD_IMAGE, root, { Env });
  await loadImage(machine, PRELOADING_IMAGE, root, { Env: [...Env, `LD_PRELOAD=${OWN_PRELOAD}`] });
}

export async function loadImages(machine) {
  await Promise.all([importImage(machine, productArchive()), loadScheduler(machine), loadWorkloads(machine)]);
}
