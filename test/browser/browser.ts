import { existsSync } from 'node:fs';
import { afterAll, afterEach, beforeAll, expect } from '@jest/globals';
import { chromium } from 'playwright-core';
import { servePage } from '../../src/tools/web/server.js';
import { waitFor } from '../support/processes.js';
import { log } from '../tools/web/fixtures.js';

const CHROMIUM = process.env.CHROMIUM ?? '/usr/bin/chromium';
/** Whatever the page or Chromium itself asks for, only loopback can be reached. */
const ONLY_LOOPBACK = ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1', '--no-proxy-server'];

let browser;
const servers = [];
const complaints = [];

beforeAll(async () => {
  if (!existsSync(CHROMIUM)) throw new Error(`${CHROMIUM} is missing; install chromium, or set CHROMIUM to its path`);
  browser = await chromium.launch({ executablePath: CHROMIUM, args: ONLY_LOOPBACK });
}, 180_000);

afterEach(async () => {
  await Promise.all(browser.contexts().map((context) => context.close()));
  await Promise.all(servers.splice(0).map((server) => server.stop()));
  expect(complaints.splice(0)).toEqual([]);
});

afterAll(() => browser?.close());

/** The test fails on any script error, breach of the policy, dialog, missing file or request to another origin. */
export async function open(url, options = {}) {
  const page = await browser.newPage({ viewport: { width: 1200, height: 800 }, ...options });
  page.on('pageerror', (error) => complaints.push(error.message));
  page.on('dialog', (dialog) => complaints.push(`dialog: ${dialog.message()}`));
  page.on('request', (sent) => new URL(sent.url()).origin === new URL(url).origin || complaints.push(sent.url()));
  page.on('console', (message) => {
    const refusedCall = message.location().url.includes('/api/');
    if (message.type() === 'error' && !refusedCall) complaints.push(message.text());
  });
  await page.goto(url);
  return page;
}

export async function show(source, query = '', options = {}) {
  const server = await servePage(source, { host: '127.0.0.1', port: 0 }, log);
  servers.push(server);
  return { page: await open(server.url + query, options), server };
}

/** Waits until the elements' texts are as expected. */
export function expectTexts(page, selector, expected) {
  return waitFor(async () => {
    expect(await page.locator(selector).allTextContents()).toEqual(expected);
    return true;
  });
}

export const expectText = (page, selector, part) => expectTexts(page, selector, [expect.stringContaining(part)]);
