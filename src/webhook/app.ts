import express, { type ErrorRequestHandler, type Express } from 'express';
import type { KubeClient } from '../kube/client.js';
import { messageOf, UserError } from '../model/user-error.js';
import { healthRoutes } from '../system/http/health.js';
import { jsonBody } from '../system/http/json-body.js';
import { bodyTooLarge, WEBHOOK_LIMITS } from '../system/http/limits.js';
import { sendJson, sendMessage } from '../system/http/respond.js';
import type { Logger } from '../system/log.js';
import { Metrics } from '../system/metrics.js';
import { explainLimits } from './explain-limits.js';
import { measureReviews } from './metrics.js';
import { answerReview } from './review.js';
import type { MutationSettings } from './settings.js';

export interface AppOptions {
  settings: MutationSettings;
  log: Logger;
  metrics?: Metrics;
  /** Present if pods are to be compared with their namespace's LimitRanges and quotas. */
  limitsClient?: KubeClient;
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
    sendMessage(response, status, cause);
  };
}

export function createApp({ settings, log, whyNotReady, limitsClient, metrics = new Metrics() }: AppOptions): Express {
  const { time, count } = measureReviews(metrics);
  const app = express().disable('x-powered-by').disable('etag');
  const readBody = jsonBody(WEBHOOK_LIMITS, () => true);
  // The API server chooses the route by the namespace's label, so the webhook need not read namespaces.
  for (const [path, chosen] of Object.entries({ '/mutate': settings, '/adopt': { ...settings, adopt: true } })) {
    app.post(path, time, readBody, async (request, response) => {
      const answer = answerReview(request.body, chosen, log, count);
      sendJson(response, limitsClient ? await explainLimits(limitsClient, request.body, answer, log) : answer);
    });
  }
  for (const [path, route] of healthRoutes({ whyNotReady: () => whyNotReady?.(), metrics })) app.get(path, route);
  app.use((_request, response) => sendMessage(response, 404, 'no such route; use POST /mutate'));
  return app.use(answerErrors(log));
}
