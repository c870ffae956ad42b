import express, { type ErrorRequestHandler, type Express } from 'express';
import { messageOf, UserError } from '../model/user-error.js';
import { jsonBody } from '../system/http/json-body.js';
import { bodyTooLarge, WEBHOOK_LIMITS } from '../system/http/limits.js';
import { sendJson } from '../system/http/send-json.js';
import type { Logger } from '../system/log.js';
import { Metrics } from '../system/metrics.js';
import { paced } from '../system/http/paced.js';
import { measureReviews } from './metrics.js';
import { answerReview } from './review.js';
import type { MutationSettings } from './settings.js';

export interface AppOptions {
  settings: MutationSettings;
  log: Logger;
  metrics?: Metrics;
  /** Why the API server could not use this replica now, if so. */
  whyNotReady?: () => string | undefined;
}

function answerErrors(log: Logger): ErrorRequestHandler {
  // Express knows an error handler by its four parameters.
  // eslint-disable-next-line @typescript-eslint/no-unused-vars
  return (error: Error & { status?: number }, _request, response, _next) => {
    const status = error instanceof UserError ? 400 : (error.status ?? 500);
    const cause = status === 413 ? bodyTooLarge(WEBHOOK_LIMITS.bodyBytes) : messageOf(error);
    log[status < 500 ? 'warn' : 'error']({ cause }, 'could not answer a request');
    response.status(status).type('text').send(`${cause}\n`);
  };
}

export function createApp({ settings, log, whyNotReady, metrics = new Metrics() }: AppOptions): Express {
  const { time, count } = measureReviews(metrics);
  const scrape = paced(() => metrics.scrape());
  const app = express().disable('x-powered-by').disable('etag');
  app.post(
    '/mutate',
    time,
    jsonBody(WEBHOOK_LIMITS, () => true),
    (request, response) => {
      sendJson(response, answerReview(request.body, settings, log, count));
    },
  );
  app.get('/metrics', async (_request, response) => {
    const text = await scrape();
    response.setHeader('Content-Type', metrics.contentType).end(text);
  });
  app.get('/healthz', (_request, response) => response.type('text').send('ok\n'));
  app.get('/readyz', (_request, response) => {
    const fault = whyNotReady?.();
    response
      .status(fault ? 503 : 200)
      .type('text')
      .send(`${fault ?? 'ok'}\n`);
  });
  app.use((_request, response) => response.status(404).type('text').send('no such route; use POST /mutate\n'));
  return app.use(answerErrors(log));
}
