import { expect, test } from '@jest/globals';
import jsonPatch from 'fast-json-patch';
import supertest from 'supertest';
import { createServer } from 'node:http';
import { WEBHOOK_LIMITS } from '../../src/system/http/limits.js';
import { closeServer, listen } from '../../src/system/net/listen.js';
import { createLogger } from '../../src/system/log.js';
import { createApp } from '../../src/webhook/app.js';
import { DEFAULT_SETTINGS } from '../../src/webhook/settings.js';
import { admit, patchOf, pod, review } from './fixtures.js';

async function call(send, options = {}) {
  const server = createServer(
    createApp({ settings: DEFAULT_SETTINGS, log: createLogger('test', 'silent'), ...options }),
  );
  await listen(server, { host: '127.0.0.1', port: 0 });
  try {
    return await send(supertest(server));
  } finally {
    await closeServer(server);
  }
}
const post = (body) => call((client) => client.post('/mutate').type('json').send(body));

test('the answer echoes the review, and patches a pod that has no name yet', async () => {
  const object = pod();
  delete object.metadata.name;
  const { status, body } = await post(review(object));
  expect([status, body]).toEqual([
    200,
    {
      apiVersion: 'admission.k8s.io/v1',
      kind: 'AdmissionReview',
      response: { uid: 'u-1', allowed: true, patchType: 'JSONPatch', patch: expect.any(String) },
    },
  ]);
  expect(jsonPatch.applyPatch(object, patchOf(body.response), true, false).newDocument).toEqual(admit(object).pod);
});

test.each([
  ['a plain pod', review(pod({}))],
  ['an update', review(pod(), { operation: 'UPDATE' })],
  ['a deletion', review(null, { operation: 'DELETE' })],
  ['a subresource', review(pod(), { subResource: 'binding' })],
  ["another group's Pod", review(pod(), { kind: { group: 'example.com', kind: 'Pod' } })],
])('%s is allowed without a patch', async (_name, body) => {
  expect((await post(body)).body.response).toEqual({ uid: 'u-1', allowed: true });
});

test('a denial is an AdmissionReview, with its warnings', async () => {
  const { status, body } = await post(review(pod({ memory: '8192', gpu: '1' })));
  expect([status, body.response]).toEqual([
    200,
    {
      uid: 'u-1',
      allowed: false,
      status: { code: 400, message: 'gpubaton.io/memory: "8192" has no unit, so it would mean bytes; write "8192Mi"' },
      warnings: ['unknown annotation "gpubaton.io/gpu" is ignored; did you mean gpubaton.io/gpus?'],
    },
  ]);
});

test('a review over 6 MiB gets the same small patch', async () => {
  const withArgument = (argument) => review(pod(undefined, { containers: [{ name: 'app', args: [argument] }] }));
  const large = await post(withArgument('x'.repeat(7 * 2 ** 20)));
  expect([large.status, large.body]).toEqual([200, (await post(withArgument('x'))).body]);
});

test.each([
  ['broken JSON', '{"request":', 400, expect.stringContaining('JSON')],
  ['a list', '[]', 400, 'the body is not an AdmissionReview: the document is a list; write a mapping\n'],
  ['no request', '{}', 400, 'the body is not an AdmissionReview: request is missing; add it\n'],
  ['no uid', '{"request":{}}', 400, 'the body is not an AdmissionReview: request.uid is missing; add it\n'],
  ['too much', ' '.repeat(WEBHOOK_LIMITS.bodyBytes + 1), 413, 'the body is larger than 19 MiB\n'],
])('junk: %s', async (_name, body, ...wanted) => {
  const { status, text } = await post(body);
  expect([status, text]).toEqual(wanted);
});

test('an internal error denies only a pod that opts in', async () => {
  const nested = `${'['.repeat(10_000)}${']'.repeat(10_000)}`;
  const tooDeep = (keys) => JSON.stringify(review(pod(keys, { future: 'HERE' }))).replace('"HERE"', nested);
  expect((await post(tooDeep({}))).body.response).toEqual({ uid: 'u-1', allowed: true });
  expect((await post(tooDeep({ share: 'true' }))).body.response).toEqual({
    uid: 'u-1',
    allowed: false,
    status: { code: 500, message: expect.stringMatching(/^gpubaton failed on this pod \(.+\); the webhook's log/) },
  });
});

test.each([
  ['/healthz', 'expired', 200, 'ok\n'],
  ['/readyz', undefined, 200, 'ok\n'],
  ['/readyz', 'expired', 503, 'expired\n'],
  ['/mutate', undefined, 404, 'no such route; use POST /mutate\n'],
])('GET %s with the fault %s gives %i', async (path, fault, ...wanted) => {
  const { status, text } = await call((client) => client.get(path), { whyNotReady: () => fault });
  expect([status, text]).toEqual(wanted);
});
