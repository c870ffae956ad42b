// The programs that a cluster is made of: built from the Go modules pinned in ../programs, and kept outside the checkout.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync } from 'node:fs';
import { homedir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const MODULES_DIR = fileURLToPath(new URL('../programs', import.meta.url));
export const CACHE_DIR = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'gpubaton');
/** NVIDIA's programs load NVML, for which they need cgo. */
const goEnvOf = (module) => ({ CGO_ENABLED: module === 'nvidia' ? '1' : '0', GOWORK: 'off' });

const commands = (prefix, names) => Object.fromEntries(names.map((name) => [name, `${prefix}/cmd/${name}`]));

/** A module each, since their dependencies clash. */
const PACKAGES = {
  etcd: { etcd: 'go.etcd.io/etcd/server/v3' },
  kubernetes: commands('k8s.io/kubernetes', [
    'kube-apiserver',
    'kube-scheduler',
    'kube-controller-manager',
    'kube-proxy',
    'kubelet',
    'kubectl',
  ]),
  containerd: commands('github.com/containerd/containerd/v2', ['containerd', 'containerd-shim-runc-v2', 'ctr']),
  helm: commands('helm.sh/helm/v4', ['helm']),
  nvidia: commands('github.com/NVIDIA/nvidia-container-toolkit', [
    'nvidia-container-runtime',
    'nvidia-ctk',
    'nvidia-cdi-hook',
  ]),
  kueue: commands('sigs.k8s.io/kueue', ['kueue']),
};

/** These modules are built only for the suites that name them. */
const OPTIONAL = ['kueue'];

const pinned = (module, file) => readFileSync(join(MODULES_DIR, module, file), 'utf8');

/** Unstamped, Kubernetes calls itself v0.0.0, which charts refuse. */
function versionStamps(module) {
  if (module !== 'kubernetes') return [];
  const [, gitVersion, gitMajor, gitMinor] = /k8s\.io\/kubernetes (v(\d+)\.(\d+)\S*)/.exec(pinned(module, 'go.mod'));
  const stamps = Object.entries({ gitVersion, gitMajor, gitMinor });
  return stamps.map(([name, value]) => `-X k8s.io/component-base/version.${name}=${value}`);
}

/** The folder's name covers all that decides the result, so a changed pin is built afresh. */
function programsOf(module) {
  const flags = ['-trimpath', '-buildvcs=false', '-ldflags', ['-s', '-w', ...versionStamps(module)].join(' ')];
  const pins = [pinned(module, 'go.mod'), pinned(module, 'go.sum')];
  const inputs = [...pins, flags, goEnvOf(module), process.platform, process.arch];
  const key = createHash('sha256').update(JSON.stringify(inputs)).digest('hex').slice(0, 12);
  return Object.entries(PACKAGES[module]).map(([name, source]) => {
    return { module, flags, source, file: join(CACHE_DIR, `${module}-${key}`, name) };
  });
}

const PROGRAMS = Object.keys(PACKAGES).flatMap(programsOf);

export const PROGRAM_DIRS = [...new Set(PROGRAMS.map(({ file }) => dirname(file)))];

export const programPath = (name) => PROGRAMS.find(({ file }) => basename(file) === name).file;

export const missingPrograms = (wanted = []) =>
  PROGRAMS.filter(({ module, file }) => (!OPTIONAL.includes(module) || wanted.includes(module)) && !existsSync(file));

export function build({ module, flags, source, file }) {
  mkdirSync(dirname(file), { recursive: true });
  // An interrupted build must not pass for a finished one.
  const partial = `${file}.${process.pid}.partial`;
  const { error, status } = spawnSync('go', ['build', '-mod=readonly', ...flags, '-o', partial, source], {
    cwd: join(MODULES_DIR, module),
    env: { ...process.env, ...goEnvOf(module) },
    stdio: 'inherit',
  });
  if (error?.code === 'ENOENT') {
    const [, version] = /^go (\S+)/m.exec(pinned(module, 'go.mod'));
    throw new Error(`cannot build ${basename(file)} without Go; install Go ${version} or later and put it on PATH`);
  }
  if (status !== 0) throw new Error(`could not build ${basename(file)}; ${error?.message ?? "Go's message is above"}`);
  renameSync(partial, file);
}
