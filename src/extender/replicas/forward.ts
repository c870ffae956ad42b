import { request as send, type Agent } from 'node:https';
import { pipeline } from 'node:stream';
import type { Request, RequestHandler, Response } from 'express';
import { messageOf, parseFlag } from '../../model/user-error.js';
import { sendJson } from '../../system/http/respond.js';
import type { Logger } from '../../system/log.js';
import { parseAdvertised } from './addresses.js';

/** A call with this header is never forwarded again, so replicas that disagree on who leads make no loop. */
const FORWARDED = 'gpubaton-forwarded';
const ROUTES = ['/filter', '/prioritize', '/bind', '/scores'];
/** kube-scheduler shows users these verbs' `Error`, but only if the status is 200. */
const ROUTES_WITH_ERROR = ['/filter', '/bind'];
/** kube-scheduler schedules nothing while it waits for a filter, so a leader that is gone must not cost it long. */
const SILENCE_MS = { bind: 29_000, other: 5000 };

export interface Forwarding {
  /** The address of the leader, unless that is this replica or nobody. */
  leader: () => string | undefined;
  agent: () => Agent;
  log: Logger;
}

function relay(request: Request, response: Response, leader: string, agent: Agent): Promise<void> {
  return new Promise((resolve, reject) => {
    const { method, url: path } = request;
    const headers = { 'content-type': request.headers['content-type'] ?? '', [FORWARDED]: '1' };
    const timeout = request.path === '/bind' ? SILENCE_MS.bind : SILENCE_MS.other;
    const address = parseFlag("the leader's --advertise", leader, parseAdvertised);
    const outgoing = send({ ...address, method, path, headers, agent, timeout }, (answer) => {
      response.status(answer.statusCode ?? 502).type('json');
      pipeline(answer, response, () => resolve());
    });
    outgoing.on('timeout', () => outgoing.destroy(new Error(`no answer in ${timeout / 1000} s`)));
    outgoing.on('error', reject);
    request.on('error', (error) => outgoing.destroy(error)).pipe(outgoing);
  });
}

/** Forwards calls to the leader as they come, unparsed. */
export function forwardToLeader({ leader, agent, log }: Forwarding): RequestHandler {
  return (request, response, next) => {
    const address = leader();
    if (address === undefined || FORWARDED in request.headers || !ROUTES.includes(request.path)) {
      next();
      return;
    }
    relay(request, response, address, agent()).catch((error: unknown) => {
      log.warn({ leader: address, path: request.path, cause: messageOf(error) }, 'could not reach the leader');
      if (response.headersSent) return;
      request.resume();
      sendJson(
        response,
        { Error: `cannot reach the leading gpubaton extender at ${address}: ${messageOf(error)}` },
        ROUTES_WITH_ERROR.includes(request.path) ? 200 : 502,
      );
    });
  };
}
