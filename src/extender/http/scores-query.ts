import type { HostResources } from '../../model/host-resources.js';
import { parseSize } from '../../model/size.js';
import { parseFlag } from '../../model/user-error.js';
import type { Scheduler } from '../../placement/scheduler.js';
import { reportScores, type ScoresReport } from '../../placement/explain/report.js';
import { parseCores, requestInQuery, withRequests } from '../../placement/explain/hypothetical-pod.js';

const HOST_PARAMETERS = ['cpu', 'ram'];

function hostInQuery(query: URLSearchParams): HostResources | undefined {
  function read(name: string, parse: (text: string) => number): number | undefined {
    const text = query.get(name);
    return text === null ? undefined : parseFlag(name, text, parse);
  }
  return withRequests(undefined, { cpu: read('cpu', parseCores), ram: read('ram', parseSize) });
}

/** The answer to `GET /scores`. */
export function scoresForQuery(scheduler: Scheduler, query: URLSearchParams): ScoresReport {
  const request = requestInQuery(query, HOST_PARAMETERS);
  return reportScores(scheduler, request, { host: hostInQuery(query) });
}
