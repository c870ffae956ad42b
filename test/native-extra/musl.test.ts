import { expect, test } from '@jest/globals';
import { LIBRARY_PATH } from '../../src/system/native/paths.js';
import { buildWrapper, compile } from '../preload/support/build.js';
import { expectHarmless } from '../preload/support/harmless.js';
import { run } from '../support/processes.js';

const MUSL = 'musl-gcc';

test.each(['gnu', 'sysv'])('a musl program with %s hash tables sees no difference', async (style) => {
  const flags = [`-Wl,--hash-style=${style}`];
  const program = compile('no_cuda', [...flags, 'no_cuda.c'], MUSL);
  const wrappers = [buildWrapper('first', [...flags, '-DWRAP_CALLOC'], MUSL), buildWrapper('last', flags, MUSL)];
  await expectHarmless(LIBRARY_PATH, wrappers, (LD_PRELOAD) => [
    program,
    [],
    { env: { LD_PRELOAD, GPUBATON_DEBUG: '1' } },
  ]);
});

test("musl's loader does load the library, and no glibc with it", async () => {
  const { stdout, ...rest } = await run(compile('print_maps', ['print_maps.c'], MUSL), [], {
    env: { LD_PRELOAD: LIBRARY_PATH },
  });
  expect(rest).toMatchObject({ code: 0, stderr: '' });
  expect(stdout).toContain('libgpubaton.so');
  expect(stdout).toContain('musl');
  expect(stdout).not.toContain('libc.so.6');
});
