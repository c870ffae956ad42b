import express, { type ErrorRequestHandler, type Express, type RequestHandler } from 'express';
import { messageOf, UserError } from '../../model/user-error.js';
import { healthRoutes } from '../../system/http/health.js';
import { jsonBody } from '../../system/http/json-body.js';
import { EXTENDER_LIMITS } from '../../system/http/limits.js';
import { sendJson } from '../../system/http/respond.js';
import type { Logger } from '../../system/log.js';
import type { CallMetrics } from './metrics.js';
import { scoresForQuery } from './scores-query.js';
import { Verbs, whyNotReady, type SchedulerState } from '../verbs.js';
import { readBindCall, readExtenderArgs } from './wire.js';

export interface ExtenderService {
  state(): SchedulerState;
  /** Whether calls should be sent here. A standby is ready, though its backend is not. */
  isReady(): boolean;
  /** Takes the calls that another replica should answer. */
  forward?: RequestHandler;
}

function answerErrors(log: Logger): ErrorRequestHandler {
  return (error: unknown, request, response, next) => {
    if (response.headersSent) {
      next(error);
      return;
    }
    // The body parser's errors carry their own status.
    const { status = error instanceof UserError ? 400 : 500 } = error as { status?: number };
    // kube-scheduler reports only the status, so the cause has to be in our log.
    if (status >= 500) log.error({ path: request.path, err: error }, 'could not answer a request');
    else log.warn({ path: request.path, cause: messageOf(error) }, 'refused a request');
    sendJson(response, { Error: messageOf(error) }, status);
  };
}

export function createApp(service: ExtenderService, log: Logger, admit?: RequestHandler, calls?: CallMetrics): Express {
  const verbs = (): Verbs => {
    const { scheduler, backend } = service.state();
    return new Verbs(scheduler, backend, log);
  };
  const json = jsonBody(EXTENDER_LIMITS);
  const app = express().disable('x-powered-by').disable('etag');
  if (admit) app.use(admit);
  if (service.forward) app.use(service.forward);
  if (calls) app.use(calls.time);

  app.post('/filter', json, (request, response) => sendJson(response, verbs().filter(readExtenderArgs(request.body))));
  app.post('/prioritize', json, (request, response) =>
    sendJson(response, verbs().prioritize(readExtenderArgs(request.body))),
  );
  app.post('/bind', json, async (request, response) => {
    const result = await verbs().bind(readBindCall(request.body));
    calls?.countBind(result.Error ? 'failed' : 'bound');
    sendJson(response, result);
  });

  const health = healthRoutes({
    whyNotReady: () => (service.isReady() ? undefined : whyNotReady(service.state().backend)),
    errorKey: 'Error',
  });
  for (const [path, route] of health) app.get(path, route);
  app.get('/scores', (request, response) => {
    const { scheduler, backend } = service.state();
    const query = new URLSearchParams(/\?(.*)/.exec(request.url)?.[1]);
    if (backend.isReady()) sendJson(response, scoresForQuery(scheduler, query));
    else sendJson(response, { Error: whyNotReady(backend) }, 503);
  });

  app.use((_request, response) =>
    sendJson(response, { Error: 'no such route; use POST /filter, /prioritize or /bind, or GET /scores' }, 404),
  );
  app.use(answerErrors(log));
  return app;
}
