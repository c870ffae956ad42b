// No image with PyTorch can be pulled, so a pod mounts this machine's Python and the packages from PyPI.
import { execFile } from 'node:child_process';
import { basename, dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { LIBRARY_PATH, PACKAGE_ROOT } from '../../../src/system/native/paths.js';
import { librariesOf } from './host-files.js';
import { podOf, untilSignal } from './pods.js';

const DESCRIBE_PYTHON = `import json, os, sys, sysconfig
print(json.dumps([sys.base_prefix, os.path.realpath(sys.executable), sysconfig.get_path("purelib")]))`;

const jsonFrom = async (command, ...args) => JSON.parse((await promisify(execFile)(command, args)).stdout);

/** Installs PyTorch the first time. Resolves to a function that makes a pod, which trains after the signal. */
export async function preparePyTorch() {
  const { python, runtime, preload } = await jsonFrom(join(PACKAGE_ROOT, 'scripts/frameworks-env'));
  const [prefix, executable, packages] = await jsonFrom(python, '-c', DESCRIBE_PYTHON);
  const folders = {
    python: prefix,
    packages,
    runtime,
    libraries: dirname(librariesOf(LIBRARY_PATH).find((file) => file.includes('libc.so'))),
    programs: join(PACKAGE_ROOT, 'test/frameworks/programs'),
  };
  const variables = {
    PYTHONHOME: '/python',
    PYTHONPATH: '/packages',
    LD_LIBRARY_PATH: '/python/lib:/libraries',
    LD_PRELOAD: preload.map((file) => `/runtime/${basename(file)}`).join(':'),
  };
  const assignments = Object.entries(variables).map(([name, value]) => `${name}=${value}`);
  const volumeMounts = Object.keys(folders).map((name) => ({ name, mountPath: `/${name}`, readOnly: true }));
  const volumes = Object.entries(folders).map(([name, path]) => ({ name, hostPath: { path } }));

  return (name, request, flags) => {
    const program = `/python/bin/${basename(executable)} /programs/hold_and_train.py ${flags} --wait`;
    const script = `(${untilSignal}) | ${assignments.join(' ')} ${program}`;
    return podOf(name, request, script, { container: { volumeMounts }, spec: { volumes } });
  };
}
