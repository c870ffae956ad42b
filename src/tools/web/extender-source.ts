import { whyNotReady, type SchedulerState } from '../../extender/verbs.js';
import { UserError } from '../../model/user-error.js';
import { fromGpuCache, noTimeline, type PageSource } from './source.js';

/** The extender's own books, with the places that it holds for pods not yet bound. */
export function extenderSource(state: () => SchedulerState): PageSource {
  return {
    title: 'As the extender sees it',
    ...fromGpuCache(() => {
      const { scheduler, backend } = state();
      if (!backend.isReady()) throw new UserError(whyNotReady(backend));
      return { gpuCache: scheduler.cache.gpus, policy: scheduler.policy };
    }),
    timeline: noTimeline('the extender has no right to read the daemons; run "gpubaton web" to see turns'),
  };
}
