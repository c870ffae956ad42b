// Each text file in test/released lists what one release offered. A line may never go missing, and no file is ever edited.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from '@jest/globals';
import { PACKAGE_ROOT } from '../../src/system/native/paths.js';
import { declaredInterface } from '../released/declared.js';
import { observedInterface } from '../released/observed.js';

const FOLDER = join(PACKAGE_ROOT, 'test/released');
const interfaceOf = async (root) => new Set([...(await declaredInterface(root)), ...(await observedInterface(root))]);

let current;

beforeAll(async () => {
  current = await interfaceOf(PACKAGE_ROOT);
  const release = process.env.RECORD_RELEASE;
  if (!release) return;
  const { version } = JSON.parse(readFileSync(join(release, 'package.json'), 'utf8'));
  const lines = [...(await interfaceOf(release))].sort();
  writeFileSync(join(FOLDER, `${version}.txt`), `${lines.join('\n')}\n`, { flag: 'wx' });
}, 180_000);

test('all that was ever released is still there', () => {
  const releases = readdirSync(FOLDER).filter((name) => name.endsWith('.txt'));
  expect(releases).toContain('0.1.0.txt');
  for (const release of releases) {
    const released = readFileSync(join(FOLDER, release), 'utf8').trim().split('\n');
    expect({ release, missing: released.filter((line) => !current.has(line)) }).toEqual({ release, missing: [] });
  }
});
