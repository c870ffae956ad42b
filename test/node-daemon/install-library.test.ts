import { execFileSync } from 'node:child_process';
import { chmodSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { pino } from 'pino';
import { installLibrary } from '../../src/node-daemon/containers/install-library.js';
import { run, scratchDir, start, waitFor } from '../support/processes.js';

const log = pino({ level: 'silent' });
const FILES = ['ld.so.preload', 'libgpubaton.so'];

function setUp() {
  const root = scratchDir();
  const [source, directory] = [join(root, 'source.so'), join(root, 'opt/lib')];
  writeFileSync(source, 'library');
  const [preload, library] = FILES.map((name) => join(directory, name));
  return { root, source, directory, preload, library, install: () => installLibrary(source, directory, log) };
}

test('a process keeps the library that it loaded, and the next one gets the new', async () => {
  const { root, source, directory, install } = setUp();
  const cc = (code, ...args) => execFileSync('cc', ['-x', 'c', '-', ...args], { input: code });
  const build = (version) => cc(`int version(void) { return ${version}; }`, '-shared', '-fPIC', '-o', source);
  build(1);
  await install();
  const program = join(root, 'program');
  const main = `#include <stdio.h>
    int version(void);
    int main(void) { do { printf("%d", version()); fflush(stdout); } while (getchar() != EOF); }`;
  cc(main, '-o', program, `-L${directory}`, '-lgpubaton', `-Wl,-rpath,${directory}`);
  const old = start(program);
  await waitFor(() => old.stdout);

  build(2);
  await install();
  old.child.stdin.end('\n');
  expect(await old.done).toMatchObject({ code: 0, stdout: '11' });
  expect((await run(program)).stdout).toBe('2');
});

test('identical files are untouched, and only its own leftovers are removed', async () => {
  const { directory, preload, library, install } = setUp();
  await install();
  const identity = () => [preload, library].map((path) => statSync(path)).map(({ ino, ctimeMs }) => [ino, ctimeMs]);
  const before = identity();
  for (const name of ['.gpubaton-partial-1', 'theirs']) writeFileSync(join(directory, name), '');
  await install();
  expect(identity()).toEqual(before);
  expect(readdirSync(directory)).toEqual([...FILES, 'theirs']);
  expect(readFileSync(preload, 'utf8')).toBe('/opt/gpubaton/lib/libgpubaton.so\n');
});

test('any user can read what it installs, whatever was there', async () => {
  const { directory, preload, library, install } = setUp();
  // As a container runtime leaves it, when asked to mount the file too early.
  mkdirSync(preload, { recursive: true });
  writeFileSync(library, 'library', { mode: 0o600 });
  chmodSync(directory, 0o700);
  await install();
  expect([directory, preload, library].map((path) => statSync(path).mode)).toEqual([0o40755, 0o100644, 0o100644]);
});

test('restoring may be asked for many times at once, and again after a failure', async () => {
  const { directory, library, install } = setUp();
  const fix = await install();
  rmSync(directory, { recursive: true });
  writeFileSync(directory, '');
  await expect(fix()).rejects.toThrow(
    /^cannot install the library in .*; choose a --library-dir that you may write to$/,
  );
  rmSync(directory);
  await Promise.all(Array.from({ length: 8 }, fix));
  expect([readdirSync(directory), readFileSync(library, 'utf8')]).toEqual([FILES, 'library']);
});
