import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { cc, SOURCES } from '../simgpu/support.js';
import { run, scratchDir } from '../support/processes.js';

// The simulated driver never reads the kernel's body, so only NVIDIA's assembler can say that it is real PTX.
const CASES = ['sweep', 'meet'].flatMap((kernel) => ['sm_75', 'sm_90'].map((architecture) => [kernel, architecture]));
test.each(CASES)("ptxas assembles the workload's kernel %s for %s", async (kernel, architecture) => {
  const cwd = scratchDir();
  const [, literals] = /^#define \w+_PTX (.*)$/m.exec(cc('-E', '-dM', join(SOURCES, `workload/${kernel}.h`)));
  writeFileSync(
    join(cwd, 'kernel.ptx'),
    literals
      .match(/"[^"]*"/g)
      .map((literal) => JSON.parse(literal))
      .join(''),
  );
  const { code, stderr } = await run(process.env.NVIDIA_PTXAS, ['--verbose', `-arch=${architecture}`, 'kernel.ptx'], {
    cwd,
  });
  expect(stderr).toContain(`Compiling entry function '${kernel}' for '${architecture}'`);
  expect(code).toBe(0);
});
