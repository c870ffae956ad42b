import type { GpuCache } from '../../placement/cache/gpu-cache.js';
import type { Policy } from '../../model/policy.js';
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

/** The part of a source that a ledger can answer. `current` is asked each time, since an extender replaces its ledger. */
export function fromGpuCache(
  current: () => { gpuCache: GpuCache; policy: Policy },
): Pick<PageSource, 'scores' | 'hasNode'> {
  return {
    scores: (request) => {
      const { gpuCache, policy } = current();
      return reportScores(gpuCache, policy, request);
    },
    hasNode: (node) => current().gpuCache.loads(node).length > 0,
  };
}

export function noTimeline(why: string): PageSource['timeline'] {
  return () => Promise.reject(new UserError(why));
}
