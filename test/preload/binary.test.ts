import { expect, test } from '@jest/globals';
import { LIBRARY_PATH } from '../../src/system/native/paths.js';
import { run } from '../support/processes.js';
import { EXPORTED } from './support/table.js';

async function readElf(flag, pattern) {
  const { code, stdout } = await run('readelf', ['--wide', flag, LIBRARY_PATH], { env: { LC_ALL: 'C' } });
  expect(code).toBe(0);
  return [...stdout.matchAll(pattern)].map(([, found]) => found);
}

test('it needs no glibc newer than 2.28, and nothing private', async () => {
  const versions = await readElf('--version-info', /Name: (\S+) +Flags/g);
  expect(versions).toContain('GLIBC_2.17');
  expect(versions.filter((version) => !(Number(/^GLIBC_2\.(\d+)/.exec(version)?.[1]) <= 28))).toEqual([]);
});

test("it needs only the C library's own files", async () => {
  const needed = await readElf('--dynamic', /\(NEEDED\).*\[(.+)\]/g);
  expect(needed.sort()).toEqual(['libc.so.6', 'libdl.so.2', 'libpthread.so.0']);
});

test('it exports dlsym, two NVML calls and the table, and nothing else', async () => {
  const defined = await readElf('--dyn-syms', /(?:GLOBAL|WEAK) +\w+ +\d+ (\S+)/g);
  const nvml = ['nvmlDeviceGetMemoryInfo', 'nvmlDeviceGetMemoryInfo_v2'];
  expect(defined.sort()).toEqual(['dlsym', ...nvml, ...EXPORTED.map(({ name }) => name)].sort());
});
