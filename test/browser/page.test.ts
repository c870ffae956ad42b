import { describe, expect, test } from '@jest/globals';
import { UserError } from '../../src/model/user-error.js';
import { timelineOf } from '../../src/tools/web/timeline.js';
import { startCli, waitFor } from '../support/processes.js';
import { gpuCacheOf, gpu, place, sourceOf } from '../tools/web/fixtures.js';
import { expectText, expectTexts, open, show } from './browser.js';

const FIRST_GPU = '#rows tr:first-child th';
const button = (page, name) => page.getByRole('button', { name });
const focused = (page) => page.evaluate(() => document.activeElement.id);
const overflows = (page) => page.evaluate(() => document.documentElement.scrollWidth > innerWidth);

describe('the page', () => {
  test('filters, sorts and pages 1,000 nodes, and keeps the view in its address', async () => {
    const { page } = await show(sourceOf(gpuCacheOf(1000, 8)));
    await expectTexts(page, '#range', ['1–25 of 8,000 GPUs']);
    await expectTexts(page, FIRST_GPU, ['node-3 GPU 0']);
    expect(await page.locator('.gpu').count()).toBe(25);
    await page.click('#sort-node');
    await expectTexts(page, FIRST_GPU, ['node-0 GPU 0']);
    await button(page, 'Last').click();
    await expectTexts(page, '#range', ['7,976–8,000 of 8,000 GPUs']);
    await button(page, 'Risk 50% or more 250').click();
    await expectTexts(page, '#range', ['1–25 of 250 GPUs']);
    await page.getByLabel('Filter').fill('job-99');
    const matches = ['node-99', 'node-991', 'node-995', 'node-999'];
    await expectTexts(page, '.gpu th bdi', matches);
    await page.reload();
    await expectTexts(page, '.gpu th bdi', matches);
    await page.getByLabel('Filter').fill('nothing');
    await expectText(page, '#empty', 'No GPU matches');
  });

  test('scores a pod, explains a refusal, and names a slip', async () => {
    const { page } = await show(sourceOf(gpuCacheOf(4)));
    const score = async (memory) => {
      await page.getByLabel('Memory').fill(memory);
      await page.keyboard.press('Enter');
    };
    await score('12Gi');
    await expectText(page, '#outlook', 'Fits on 4 of 4 nodes. The best is node-0, with');
    await expectTexts(page, FIRST_GPU, ['node-0 GPU 0']);
    await score('20Gi');
    await expectText(page, '#outlook', 'stay Pending.4 nodes: no suitable shared GPU (20Gi is more than');
    await score('512m');
    await expectText(page, '#mistake', 'write "512Mi"');
    await expectTexts(page, '#outlook, #trouble', ['', '']);
    await button(page, 'Clear').click();
    await expectTexts(page, '#mistake', ['']);
  });

  test('works by keyboard alone, and keeps the focus when it refreshes', async () => {
    const gpuCache = gpuCacheOf(30);
    const { page } = await show(sourceOf(gpuCache));
    await expectTexts(page, '#range', ['1–25 of 30 GPUs']);
    const tabTo = (id) => waitFor(async () => (await page.keyboard.press('Tab'), (await focused(page)) === id));
    await tabTo('next');
    await page.keyboard.press('Enter');
    await expectTexts(page, '#range', ['26–30 of 30 GPUs']);
    await tabTo('sort-pods');
    await page.keyboard.press('Space');
    await expectTexts(page, '[aria-sort=descending]', ['Pods']);
    await tabTo('gpu-node-3:0');
    await page.keyboard.press('Enter');
    await expectText(page, '.details + .details', 'No timeline: none was recorded.');
    place(gpuCache, 'node-3', 'GPU-3-0', 'late', 1);
    await expectText(page, '.details ul', 'team/late');
    expect(await focused(page)).toBe('gpu-node-3:0');
  });

  test.each([
    [8, '', 8],
    [8, '?open=node-1:0', 1],
    [9, '', 0],
  ])('of %d simulated GPUs at "%s", %d start open', async (gpus, query, opened) => {
    const { page } = await show(sourceOf(gpuCacheOf(gpus), { simulated: true }), query);
    await expectTexts(page, '#range', [`${gpus} GPUs`]);
    expect(await page.locator('[aria-expanded=true]').count()).toBe(opened);
  });

  test('draws turns and waits to scale', async () => {
    const history = [{ tenant: 'team/job-2-0', gpus: ['GPU-2-0'], start: 0, end: 30_000, why: 'revoked' }];
    const tenants = [
      { tenant: 'team/job-2-0', waitedMs: 20_000 },
      { tenant: 'team/job-2-1', heldMs: 10_000 },
    ];
    const timeline = async () => timelineOf({ now: 40_000, gpus: [{ uuid: 'GPU-2-0', tenants }], history });
    const { page } = await show(sourceOf(gpuCacheOf(3), { timeline }), '?open=node-2:0&open=node-0:0');
    await expectTexts(page, '.lane .muted', [
      '30 s in 1 turn, 1 revoked, waiting for 20 s',
      '10 s in 1 turn, holding for 10 s',
    ]);
    await expectText(page, '#rows tr:has-text("Nobody")', 'Nobody has held this GPU in the last 15 min.');
    const places = await page.$$eval('.track span', (bars) =>
      bars.map((bar) =>
        [bar.offsetLeft, bar.offsetWidth].map((px) => Math.round((20 * px) / bar.parentNode.offsetWidth) * 5),
      ),
    );
    expect(places).toEqual([
      [0, 75],
      [50, 50],
      [75, 25],
    ]);
  });

  test('shows hostile names as text, without breaking the layout', async () => {
    const name = `"'><img src=x onerror=alert(1)><script>alert(2)</script>&amp;%#\u202e${'w'.repeat(300)}`;
    const asText = name.replace('\u202e', '\uFFFD');
    const gpuCache = gpuCacheOf(0);
    gpuCache.setGpus(name, [gpu(name, 0, { model: name }), gpu('sick', 1, { healthy: false, problem: name })]);
    place(gpuCache, name, name, name, 4);
    const history = [{ tenant: name, gpus: [name], start: 0, end: 5, why: name }];
    const timeline = async () => timelineOf({ now: 9, gpus: [], history });
    const { page } = await show(sourceOf(gpuCache, { title: name, timeline }), '?pod.memory=1Gi');
    await page.locator('.gpu button').first().click();
    for (const where of ['#source', '#outlook', '.lane .name', '.details li', '.muted.remark', 'h3 bdi']) {
      await expectText(page, where, asText);
    }
    expect(await page.locator('main img, main script').count()).toBe(0);
    expect(await overflows(page)).toBe(false);
    await page.setViewportSize({ width: 375, height: 700 });
    expect(await overflows(page)).toBe(false);
  });

  test('tells an empty cluster from a failure, recovers, and dates stale figures', async () => {
    const working = sourceOf(gpuCacheOf(0));
    let ready = false;
    const scores = () => {
      if (!ready) throw new UserError('not ready');
      return working.scores();
    };
    const { page, server } = await show({ ...working, scores });
    await expectTexts(page, '#trouble, #empty', ['Cannot load the GPUs: not ready.', '']);
    ready = true;
    await expectTexts(page, '#trouble, #empty', ['', expect.stringContaining('No node has published a shared GPU')]);
    await server.stop();
    await expectTexts(page, '#trouble', [expect.stringMatching(/does not answer.*What follows is from \d/)]);
  });

  test('follows the system into the dark, unless told otherwise', async () => {
    const { page } = await show(sourceOf(gpuCacheOf(1)), '', { colorScheme: 'dark' });
    const isDark = () => page.$eval('html', (root) => getComputedStyle(root).backgroundColor.match(/\d+/)[0] < 128);
    expect(await isDark()).toBe(true);
    await page.emulateMedia({ colorScheme: 'light' });
    expect(await isDark()).toBe(false);
    await button(page, 'Light / dark').click();
    expect(await isDark()).toBe(true);
  });
});

describe('the commands', () => {
  const CLUSTER = ['--cluster-file', 'examples/config/cluster.yaml'];
  const urlOf = (cli) =>
    waitFor(() => /http:\/\/127[\d.:]+\//.exec(cli.stdout + cli.stderr)?.[0], { timeoutMs: 200_000 });

  test.each([
    ['web', '--listen'],
    ['extender', '--listen=127.0.0.1:0', '--web-listen'],
  ])('%s serves it, and stops with a browser attached', async (...args) => {
    const cli = startCli([...args, '127.0.0.1:0', ...CLUSTER]);
    const page = await open(await urlOf(cli));
    await expectTexts(page, '.gpu th bdi', ['node-a', 'node-b']);
    expect(await page.isVisible('#simulated')).toBe(false);
    await cli.stop();
    expect((await cli.done).code).toBe(0);
  });

  test('demo --serve shows the turns of its run, labelled simulated', async () => {
    const cli = startCli(['demo', '--serve', '127.0.0.1:0']);
    const page = await open(await urlOf(cli));
    await expectTexts(page, '[aria-expanded=true] bdi', ['node-a', 'node-b']);
    await expectTexts(page, '.lane .name:has-text("training")', ['default/training-0', 'default/training-1']);
    expect(await page.isVisible('#simulated')).toBe(true);
    await cli.stop('SIGINT');
    expect(await cli.done).toMatchObject({ code: 0, stderr: '' });
  }, 240_000);
});
