// Builds deploy/Dockerfile with buildah, on bases made from this machine's Node.js and Debian packages.
import { execFileSync, spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { CACHE_DIR } from '../harness/programs.js';
import { copyInto, filesOf, librariesOf, withDependencies } from './host-files.js';

export const PRODUCT_IMAGE = { repository: 'gpubaton.test/gpubaton', tag: '1' };

const ROOT = fileURLToPath(new URL('../../..', import.meta.url));
const IMAGES_DIR = join(CACHE_DIR, 'images');
const STORAGE = ['--root', join(IMAGES_DIR, 'storage'), '--runroot', join(IMAGES_DIR, 'run')];
const ARCHIVES_KEPT = 8;
const LAYERS_KEPT_FOR = '72h';

const RUNTIME_PACKAGES = ['libc6', 'libstdc++6', 'dash', 'coreutils'];
const BUILD_PACKAGES = [...RUNTIME_PACKAGES, 'gcc', 'make', 'libc6-dev', 'bash', 'findutils', 'grep', 'sed'];

const output = (command, args, options = {}) =>
  execFileSync(command, args, { encoding: 'utf8', cwd: ROOT, maxBuffer: 2 ** 26, ...options }).trim();
const buildah = (...args) => output('buildah', [...STORAGE, ...args], { stdio: 'pipe' });

function hashOf(parts) {
  const hash = createHash('sha256');
  for (const part of parts) hash.update(part).update('\0');
  return hash.digest('hex').slice(0, 12);
}

const npmDir = () => dirname(dirname(fs.realpathSync(output('sh', ['-c', 'command -v npm']))));

/** Laid out as the official Node.js images are. */
function provision(root, packages, withNpm) {
  const archive = `${root}.tar`;
  const input = filesOf(packages).join('\n');
  output('tar', ['-cPf', archive, '--no-recursion', '--files-from=-'], { input });
  output('tar', ['-xf', archive, '-C', root], { stdio: 'pipe' });
  for (const library of librariesOf(process.execPath)) {
    if (!fs.existsSync(join(root, library))) copyInto(root, library);
  }
  copyInto(root, process.execPath, '/usr/local/bin/node');
  for (const folder of ['etc', 'root', 'tmp', 'home/node']) fs.mkdirSync(join(root, folder), { recursive: true });
  fs.chmodSync(join(root, 'tmp'), 0o1777);
  fs.writeFileSync(join(root, 'etc/passwd'), 'root:x:0:0::/root:/bin/sh\nnode:x:1000:1000::/home/node:/bin/sh\n');
  fs.writeFileSync(join(root, 'etc/group'), 'root:x:0:\nnode:x:1000:\n');
  if (!withNpm) return;
  fs.cpSync(npmDir(), join(root, 'usr/local/lib/node_modules/npm'), { recursive: true, verbatimSymlinks: true });
  for (const name of ['npm', 'npx']) {
    fs.symlinkSync(`../lib/node_modules/npm/bin/${name}-cli.js`, join(root, 'usr/local/bin', name));
  }
  fs.symlinkSync('gcc', join(root, 'usr/bin/cc'));
}

function describeBase(kind, names, env) {
  const packages = withDependencies(names);
  const key = hashOf([process.version, ...packages, ...env, provision.toString()]);
  return { name: `localhost/${kind}:${key}`, packages, env, withNpm: kind === 'build' };
}

function makeBase({ name, packages, env, withNpm }, scratch) {
  if (spawnSync('buildah', [...STORAGE, 'inspect', '--type=image', name]).status === 0) return;
  const root = fs.mkdtempSync(join(scratch, 'base-'));
  provision(root, packages, withNpm);
  const container = buildah('from', 'scratch');
  buildah('add', container, root, '/');
  const variables = ['PATH=/usr/local/bin:/usr/bin:/bin', ...env].map((variable) => `--env=${variable}`);
  buildah('config', ...variables, container);
  buildah('commit', '--rm', container, name);
}

/** npm in the build uses this machine's cache, and its registry for what the cache lacks. */
function npmAccess() {
  const [cache, registry] = ['cache', 'registry'].map((key) => output('npm', ['config', 'get', key]));
  const authorities = process.env.NODE_EXTRA_CA_CERTS;
  fs.mkdirSync(cache, { recursive: true });
  const settings = { cache: '/npm-cache', registry, prefer_offline: true, audit: false, update_notifier: false };
  return {
    env: [
      ...Object.entries(settings).map(([key, value]) => `npm_config_${key}=${value}`),
      ...(authorities ? ['NODE_EXTRA_CA_CERTS=/npm-ca.pem'] : []),
    ],
    volumes: [`${cache}:/npm-cache`, ...(authorities ? [`${authorities}:/npm-ca.pem:ro`] : [])],
  };
}

/** .dockerignore shuts out all but the paths that it names. */
function inputFiles(root) {
  const named = fs.readFileSync(join(root, '.dockerignore'), 'utf8').match(/(?<=^!).+/gm);
  const below = (path) =>
    fs.statSync(join(root, path)).isDirectory()
      ? fs.readdirSync(join(root, path)).flatMap((name) => below(join(path, name)))
      : [path];
  return ['.dockerignore', 'deploy/Dockerfile', ...named].flatMap(below).sort();
}

/** One that a newer image still needs refuses to go, which is as it should be. */
function dropOldLayers() {
  const old = buildah('images', '--all', '--quiet', `--filter=until=${LAYERS_KEPT_FOR}`).split('\n');
  for (const id of old.filter(Boolean)) spawnSync('buildah', [...STORAGE, 'rmi', id]);
}

function dropOldArchives() {
  const archives = fs.readdirSync(IMAGES_DIR).filter((name) => name.endsWith('.tar'));
  const age = (name) => -fs.statSync(join(IMAGES_DIR, name)).mtimeMs;
  for (const name of archives.sort((a, b) => age(a) - age(b)).slice(ARCHIVES_KEPT)) fs.rmSync(join(IMAGES_DIR, name));
}

/** The path of an archive of the image. Test files run side by side, so one builds it while the others wait. */
export function productArchive({ root = ROOT, tag = PRODUCT_IMAGE.tag } = {}) {
  fs.mkdirSync(IMAGES_DIR, { recursive: true });
  const lock = fs.openSync(join(IMAGES_DIR, 'lock'), 'w');
  try {
    // The lock belongs to the open file, and so outlasts flock itself.
    execFileSync('flock', ['3'], { stdio: ['ignore', 'ignore', 'inherit', lock] });
    return findOrBuildArchive(root, tag);
  } finally {
    fs.closeSync(lock);
  }
}

/** buildah's layer cache spares a rebuild the steps whose inputs are unchanged. */
function findOrBuildArchive(root, tag) {
  const npm = npmAccess();
  const bases = [describeBase('build', BUILD_PACKAGES, npm.env), describeBase('runtime', RUNTIME_PACKAGES, [])];
  const files = inputFiles(root);
  const contents = files.flatMap((file) => [file, fs.readFileSync(join(root, file))]);
  const key = hashOf([tag, ...bases.map(({ name }) => name), ...contents]);
  const archive = join(IMAGES_DIR, `gpubaton-${key}.tar`);
  if (fs.existsSync(archive)) return archive;

  if (spawnSync('buildah', ['--version']).error) throw new Error('building the image needs: apt-get install buildah');
  process.stderr.write(`Building ${archive}; later runs reuse it\n`);
  const scratch = fs.mkdtempSync(join(tmpdir(), 'gpubaton-image-'));
  try {
    dropOldLayers();
    for (const base of bases) makeBase(base, scratch);
    // The build sees only what was hashed, so the archive cannot be stale.
    for (const file of files) copyInto(join(scratch, 'context'), join(root, file), file);
    const built = `localhost/gpubaton:${key}`;
    const options = [
      ...['--isolation=chroot', '--pull-never', '--layers', `--tag=${built}`],
      ...[`--build-arg=BUILD_IMAGE=${bases[0].name}`, `--build-arg=RUNTIME_IMAGE=${bases[1].name}`],
      ...npm.volumes.map((volume) => `--volume=${volume}`),
    ];
    output('buildah', [...STORAGE, 'build', ...options, '--file=deploy/Dockerfile', '.'], {
      cwd: join(scratch, 'context'),
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    const partial = `${archive}.${process.pid}.partial`;
    buildah('push', built, `docker-archive:${partial}:${PRODUCT_IMAGE.repository}:${tag}`);
    fs.renameSync(partial, archive);
  } finally {
    fs.rmSync(scratch, { recursive: true, force: true });
  }
  dropOldArchives();
  return archive;
}
