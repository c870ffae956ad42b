import { expect, test } from '@jest/globals';
import { FREE_MEMORY_MARGIN } from '../../src/lock/available-memory.js';
import { CONTEXT_MEMORY } from '../../src/model/inventory.js';
import { GiB } from '../../src/model/size.js';
import { startInProcess } from './in-process.js';

const BESIDE_TWO_CONTEXTS = 16 * GiB - 2 * CONTEXT_MEMORY - FREE_MEMORY_MARGIN;

async function answerTo(client, query = 'query gpu=ab12') {
  client.heard = '';
  client.say(query);
  return (await client.hears(/^(memory .*)\n/m))[1];
}

async function withMappedMemory(daemon, pod, gib) {
  const client = await daemon.dial(pod);
  client.say('hello version=1 evict=1');
  client.say(`report gpu=ab12 managed=0 fixed=0 contexts=1 mapped=${gib * GiB} evicted=0`, 'ping');
  await client.hears('pong');
  return client;
}

test('a query needs no hello, tells nothing of a GPU that the daemon cannot see, and makes no tenant', async () => {
  const daemon = await startInProcess();
  const client = await daemon.dial(1);
  expect(await answerTo(client)).toBe(`memory gpu=ab12 others=0 available=${16 * GiB - FREE_MEMORY_MARGIN}`);
  expect(await answerTo(client, 'query gpu=cd34')).toBe('memory gpu=cd34 others=0');
  expect((await daemon.control.status()).gpus).toMatchObject([{ tenants: [] }]);
});

test("mapped memory is subtracted from others' free memory only once it cannot move, and never twice", async () => {
  const daemon = await startInProcess();
  const [idle, busy] = [await withMappedMemory(daemon, 1, 10), await withMappedMemory(daemon, 2, 0)];
  expect(await answerTo(busy)).toBe(`memory gpu=ab12 others=0 available=${BESIDE_TWO_CONTEXTS}`);

  busy.say(`report gpu=ab12 managed=${12 * GiB} fixed=0 contexts=1`, 'acquire');
  const [, id] = await idle.hears(/evict id=(\d+)/);
  idle.say(`evicted id=${id} gpu=ab12 why=headroom`);
  expect(await answerTo(idle)).toBe(`memory gpu=ab12 others=0 available=${BESIDE_TWO_CONTEXTS}`);
  expect(await answerTo(busy)).toBe(`memory gpu=ab12 others=0 available=${BESIDE_TWO_CONTEXTS - 10 * GiB}`);
});
