import { join } from 'node:path';
import express, { type ErrorRequestHandler, type Express, type Request } from 'express';
import { requestInQuery } from '../../placement/explain/hypothetical-pod.js';
import type { GpuRequest } from '../../model/request.js';
import { quote, UserError } from '../../model/user-error.js';
import { sendJson } from '../../system/http/respond.js';
import type { Logger } from '../../system/log.js';
import { PACKAGE_ROOT } from '../../system/native/paths.js';
import { POD_PARAMETER, type GpuPage } from './api.js';
import { fail, onlyLoopbackNames, onlyOwnPage, onlyReads, setHeaders } from './guards.js';
import { overviewOf, type Overview } from './overview.js';
import { readSelection, select } from './selection.js';
import type { PageSource } from './source.js';

const ASSETS = join(PACKAGE_ROOT, 'dist/tools/web/public');
const FRESH_MS = 1000;

class BadQuery extends Error {
  constructor(
    message: string,
    readonly inPod: boolean,
  ) {
    super(message);
  }
}

const queryOf = ({ url }: Request): URLSearchParams => new URLSearchParams(/\?(.*)/.exec(url)?.[1]);

function readQuery<T>(read: () => T, inPod = false): T {
  try {
    return read();
  } catch (error) {
    throw error instanceof UserError ? new BadQuery(error.message, inPod) : error;
  }
}

function podIn(query: URLSearchParams): GpuRequest | undefined {
  const annotations = new URLSearchParams();
  for (const [name, value] of query) {
    if (name.startsWith(POD_PARAMETER)) annotations.append(name.slice(POD_PARAMETER.length), value);
  }
  return requestInQuery(annotations);
}

/** In the extender, a report takes its time from scheduling. So typing and paging reuse the last one for a moment. */
function recentOverviews(source: PageSource): (request?: GpuRequest) => Overview {
  let last: { key: string; at: number; overview: Overview } | undefined;
  return (request) => {
    const key = JSON.stringify(request ?? null);
    if (last?.key !== key || performance.now() - last.at > FRESH_MS) {
      last = { key, overview: overviewOf(source.scores(request)), at: performance.now() };
    }
    return last.overview;
  };
}

function answerErrors(log: Logger): ErrorRequestHandler {
  return (error: unknown, request, response, next) => {
    if (response.headersSent) next(error);
    else if (error instanceof BadQuery) fail(response, 400, { error: error.message, inPod: error.inPod });
    else if (error instanceof UserError) fail(response, 503, { error: error.message });
    else {
      log.error({ path: request.path, err: error }, 'could not answer the web page');
      fail(response, 500, { error: 'the server failed; its log has the cause' });
    }
  };
}

export function createPageApp(source: PageSource, { loopback, log }: { loopback: boolean; log: Logger }): Express {
  const overviewFor = recentOverviews(source);
  const app = express().disable('x-powered-by').disable('etag').use(setHeaders);
  if (loopback) app.use(onlyLoopbackNames);
  app.use(onlyReads).use('/api', onlyOwnPage);

  app.get('/api/gpus', (request, response) => {
    const query = queryOf(request);
    const selection = readQuery(() => readSelection(query));
    const { rows, totals, outlook } = overviewFor(readQuery(() => podIn(query), true));
    const { title, simulated = false } = source;
    sendJson(response, { title, simulated, totals, outlook, ...select(rows, selection) } satisfies GpuPage);
  });
  app.get('/api/timeline', async (request, response) => {
    const node = queryOf(request).get('node') ?? '';
    if (source.hasNode(node)) sendJson(response, await source.timeline(node));
    else fail(response, 404, { error: `no node named ${quote(node)} has a shared GPU` });
  });

  app.use(express.static(ASSETS, { cacheControl: false, redirect: false }));
  app.use((_request, response) => fail(response, 404, { error: 'no such page; open /' }));
  return app.use(answerErrors(log));
}
