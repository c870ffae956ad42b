import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  realpathSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { PACKAGE_ROOT } from '../../src/system/native/paths.js';
import { run, scratchDir, start, waitFor } from '../support/processes.js';

const NPM_FLAGS = ['--prefer-offline', '--no-audit', '--no-fund'];
const LAST_STEP = '4. Two 12Gi jobs on one 16Gi GPU';
const FIX = 'install a C compiler and make, such as with "apt-get install gcc libc6-dev make"';

const [repository, elsewhere, prefix, cache, tools] = Array.from({ length: 5 }, scratchDir);
const installed = join(prefix, 'lib/node_modules/gpubaton');
const command = join(prefix, 'bin/gpubaton');
const example = (name) => join(installed, 'examples', name);

// `npm run` adds the checkout's tools to PATH, and its own settings to the environment.
const USER_ENV = {
  PATH: process.env.PATH.split(':')
    .filter((path) => !path.includes('node_modules/.bin'))
    .join(':'),
  npm_config_local_prefix: undefined,
  GPUBATON_NATIVE_DIR: undefined,
  CC: undefined,
  XDG_CACHE_HOME: cache,
};
const NO_COMPILER = { PATH: tools, XDG_CACHE_HOME: scratchDir() };
const asUser = (env = {}, cwd = elsewhere) => ({ cwd, env: { ...USER_ENV, ...env } });
const gpubaton = (args, env = {}) => run(command, args, asUser(env));
const builds = () => readdirSync(join(cache, 'gpubaton'));

async function succeed(program, args, options) {
  const { code, stdout, stderr } = await run(program, args, options);
  if (code !== 0) throw new Error(`${program} ${args.join(' ')} ended with ${code}:\n${stdout}${stderr}`);
  return stdout;
}

/** With the changes that are not committed yet. */
async function copyCheckout() {
  const listed = await succeed('git', ['ls-files', '-z', '-co', '--exclude-standard'], { cwd: PACKAGE_ROOT });
  for (const file of listed.split('\0').filter((name) => name && existsSync(join(PACKAGE_ROOT, name)))) {
    cpSync(join(PACKAGE_ROOT, file), join(repository, file));
  }
  const git = (...args) => succeed('git', ['-c', 'user.name=test', '-c', 'user.email=', ...args], { cwd: repository });
  await git('init', '-q');
  await git('add', '.');
  await git('commit', '-q', '--no-gpg-sign', '--no-verify', '-m', 'Test');
  symlinkSync(realpathSync(join(PACKAGE_ROOT, 'node_modules')), join(repository, 'node_modules'));
}

let packed;

beforeAll(async () => {
  await copyCheckout();
  for (const leftover of ['dist/stale.js', 'build/native/libgpubaton.so']) {
    mkdirSync(dirname(join(repository, leftover)), { recursive: true });
    writeFileSync(join(repository, leftover), '');
  }
  [packed] = JSON.parse(await succeed('npm', ['pack', '--json', '--silent'], asUser({}, repository)));
  for (const tool of ['node', 'npm', 'sh']) {
    symlinkSync((await succeed('sh', ['-c', `command -v ${tool}`], asUser())).trim(), join(tools, tool));
  }
  const args = ['install', '--global', '--prefix', prefix, '--ignore-scripts', ...NPM_FLAGS];
  await succeed('npm', [...args, join(repository, packed.filename)], asUser(NO_COMPILER));
});

test('the package has C sources, and neither binaries nor leftovers', () => {
  const paths = packed.files.map(({ path }) => path);
  const page = ['index.html', 'style.css', 'icon.svg', 'js/tools/web/browser/main.js', 'js/model/size.js'];
  expect(paths).toEqual(expect.arrayContaining(page.map((asset) => `dist/tools/web/public/${asset}`)));
  expect(paths).toEqual(
    expect.arrayContaining(['native/Makefile', 'LICENSE', 'dist/cli/main.js', 'dist/cli/nvsharectl.js']),
  );
  expect(paths.filter((path) => /^(build|src|test)\/|stale|tsbuildinfo/.test(path))).toEqual([]);
  expect(paths.filter((path) => readFileSync(join(installed, path)).includes(0))).toEqual([]);
});

describe('with no C compiler', () => {
  const cluster = ['--cluster-file', example('config/cluster.yaml')];

  test.each([
    [['inject', '-f', example('notebook.yaml')], 'LD_PRELOAD'],
    [['scores', '-f', example('notebook.yaml'), ...cluster], 'node-b'],
  ])('%j works', async (args, text) => {
    expect(await gpubaton(args, NO_COMPILER)).toMatchObject({ code: 0, stdout: expect.stringContaining(text) });
  });

  test.each([
    ['webhook', ['--cert-dir', scratchDir()]],
    ['extender', cluster],
  ])('the %s starts and stops', async (name, args) => {
    const server = start(command, [name, '--listen', '127.0.0.1:0', ...args], asUser(NO_COMPILER));
    await waitFor(() => server.stderr.includes('"port":'), { timeoutMs: 120_000 });
    await server.stop();
    expect(await server.done).toMatchObject({ code: 0 });
  });

  test.each(['kubectl-gpubaton', 'nvsharectl'])('%s is installed too', async (name) => {
    expect(await run(join(prefix, 'bin', name), ['--help'], asUser(NO_COMPILER))).toMatchObject({ code: 0 });
  });

  test.each(['demo', 'run -- true', 'doctor --gpu'])('%s says what to install', async (args) => {
    expect(await gpubaton(args.split(' '), NO_COMPILER)).toMatchObject({
      code: 1,
      stdout: '',
      stderr: `gpubaton: this command has to compile C code once, and "cc" is missing; ${FIX}\n`,
    });
  });
});

test.each([
  ['cannot be written', join(command, 'cache'), 'a directory that you may write to'],
  ['has a space', join(elsewhere, 'my cache'), 'a path without spaces or punctuation'],
])('a cache that %s is named', async (_name, XDG_CACHE_HOME, fix) => {
  const { code, stderr } = await gpubaton(['run', '--', 'true'], { XDG_CACHE_HOME });
  expect([code, stderr]).toEqual([1, expect.stringContaining(`set XDG_CACHE_HOME to ${fix}`)]);
});

test('a failed build leaves nothing behind', async () => {
  const { code, stderr } = await gpubaton(['run', '--', 'true'], { CC: 'false' });
  expect([code, stderr]).toEqual([1, expect.stringContaining('cannot compile the C code')]);
  expect(builds()).toEqual([]);
});

test('commands that need the library at once each get a whole one, and later ones need no compiler', async () => {
  const showMaps = ['run', '--socket-dir', elsewhere, '--', '/bin/cat', '/proc/self/maps'];
  const results = await Promise.all([gpubaton(showMaps), gpubaton(showMaps)]);
  results.push(await gpubaton(showMaps, { PATH: tools }));
  expect(builds()).toEqual([expect.stringMatching(/^native-/)]);
  const library = join(cache, 'gpubaton', builds()[0], 'libgpubaton.so');
  for (const result of results) expect(result).toMatchObject({ code: 0, stdout: expect.stringContaining(library) });
});

test('the demo runs from the tarball', async () => {
  expect(await succeed(command, ['demo'], asUser())).toContain(LAST_STEP);
});

test('the demo runs from a git URL', async () => {
  const project = scratchDir();
  await succeed('npm', ['install', '--prefix', project, ...NPM_FLAGS, `git+file://${repository}`], asUser());
  expect(await succeed(join(project, 'node_modules/.bin/gpubaton'), ['demo'], asUser())).toContain(LAST_STEP);
  // The same sources lead to the same build.
  expect(builds()).toHaveLength(1);
});
