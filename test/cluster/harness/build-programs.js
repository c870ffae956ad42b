import { build, missingPrograms } from './programs.js';

try {
  const missing = missingPrograms(process.argv.slice(2));
  for (const [index, program] of missing.entries()) {
    console.log(`Building ${program.file} (${index + 1} of ${missing.length}; later runs reuse it)`);
    build(program);
  }
} catch (error) {
  console.error(`test:cluster: ${error.message}`);
  process.exitCode = 1;
}
