import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { totalmem } from 'node:os';
import { dirname, join } from 'node:path';
import { expect, test } from '@jest/globals';
import { scratchDir } from '../support/processes.js';
import { compile } from './support/build.js';

const MiB = 2 ** 20;
const GiB = 2 ** 30;
const UNBOUNDED = 2 ** 64;
const program = compile('print_headroom', ['print_headroom.c']);

function read(proc) {
  const [cgroup, host] = execFileSync(program, [proc], { encoding: 'utf8' }).split(' ').map(Number);
  return { cgroup, host };
}

/** Writes the files, in which ROOT stands for their directory. */
function headroomWith(files) {
  const root = scratchDir();
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), `${String(text).replaceAll('ROOT', root)}\n`);
  }
  return read(join(root, 'proc'));
}

const version2 = (path) => ({
  'proc/self/cgroup': `0::${path}`,
  'proc/self/mountinfo': '20 1 0:5 / /proc rw - proc proc rw\n21 1 0:6 / ROOT/cg rw shared:4 - cgroup2 cgroup2 rw',
});

test.each([
  ['a private namespace', { ...version2('/'), 'cg/memory.max': 4 * GiB, 'cg/memory.current': GiB }, 3 * GiB - 64 * MiB],
  ['no limit', { ...version2('/'), 'cg/memory.max': 'max', 'cg/memory.current': GiB }, UNBOUNDED],
  ['usage above the limit', { ...version2('/'), 'cg/memory.max': GiB, 'cg/memory.current': 2 * GiB }, 0],
  [
    'page cache, which can be dropped, and shared memory, which cannot',
    {
      ...version2('/'),
      'cg/memory.max': 4 * GiB,
      'cg/memory.current': 4 * GiB,
      'cg/memory.stat': `file ${3 * GiB}\nshmem ${GiB}\ninactive_file ${1.5 * GiB}\nactive_file ${GiB / 2}`,
    },
    2 * GiB - 64 * MiB,
  ],
  [
    'a throttling limit',
    { ...version2('/'), 'cg/memory.max': 'max', 'cg/memory.high': 64 * GiB, 'cg/memory.current': GiB },
    62 * GiB,
  ],
  [
    "the pod's limit above the container's",
    {
      ...version2('/pod/app'),
      'cg/pod/app/memory.max': 4 * GiB,
      'cg/pod/app/memory.current': GiB,
      'cg/pod/memory.max': 4 * GiB,
      'cg/pod/memory.current': 3 * GiB,
    },
    GiB - 64 * MiB,
  ],
  [
    "version 1, with the container's cgroup mounted as the root and an escape in its name",
    {
      'proc/self/cgroup': '5:cpu,cpuacct:/other\n4:memory:/pod\\x2d1/app\n0::/',
      'proc/self/mountinfo':
        '21 1 0:6 /other ROOT/cpu rw - cgroup cgroup rw,cpu,cpuacct\n' +
        '22 1 0:7 /pod\\134x2d1/app ROOT/my\\040memory rw - cgroup cgroup rw,memory',
      'my memory/memory.limit_in_bytes': 4 * GiB,
      'my memory/memory.usage_in_bytes': 3 * GiB,
      'my memory/memory.stat': `inactive_file 5\ntotal_inactive_file ${GiB}`,
    },
    2 * GiB - 64 * MiB,
  ],
  ['no procfs', {}, UNBOUNDED],
])("a cgroup's headroom with %s", (_name, files, bytes) => expect(headroomWith(files).cgroup).toBe(bytes));

test('a twentieth of the host is left alone', () => {
  const meminfo = `MemTotal:       ${20 * MiB} kB\nMemFree:  1 kB\nMemAvailable:   ${5 * MiB} kB`;
  expect(headroomWith({ 'proc/meminfo': meminfo }).host).toBe(4 * GiB);
});

test("this machine's own figure is read", () => {
  expect(read('/proc').host).toBeGreaterThan(0);
  expect(read('/proc').host).toBeLessThan(totalmem());
});
