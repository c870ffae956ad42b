import type { Scheduler } from '../../placement/scheduler.js';
import { reportScores, type ScoresReport } from '../../placement/explain/report.js';
import type { GpuRequest } from '../../model/request.js';
import { UserError } from '../../model/user-error.js';
import type { Timeline } from './api.js';

/** Where the page's data comes from. The message of a UserError is shown in place of the data. */
export interface PageSource {
  title: string;
  simulated?: boolean;
  scores(request?: GpuRequest): ScoresReport;
  hasNode(node: string): boolean;
  timeline(node: string): Promise<Timeline>;
}

/** `current` is called for every answer, since an extender gets a new scheduler with each leader term. */
export function fromScheduler(current: () => Scheduler): Pick<PageSource, 'scores' | 'hasNode'> {
  return {
    scores: (request) => reportScores(current(), request),
    hasNode: (node) => current().cache.gpus.loads(node).length > 0,
  };
}

export function noTimeline(why: string): PageSource['timeline'] {
  return () => Promise.reject(new UserError(why));
}
