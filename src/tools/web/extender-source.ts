import { whyNotReady, type SchedulerState } from '../../extender/verbs.js';
import { UserError } from '../../model/user-error.js';
import { fromScheduler, noTimeline, type PageSource } from './source.js';

/** Shows the extender's scheduler cache, which also has the assumed and reserved pods. */
export function extenderSource(state: () => SchedulerState): PageSource {
  return {
    title: 'As the extender sees it',
    ...fromScheduler(() => {
      const { scheduler, backend } = state();
      if (!backend.isReady()) throw new UserError(whyNotReady(backend));
      return scheduler;
    }),
    timeline: noTimeline('the extender has no right to read the daemons; run "gpubaton web" to see turns'),
  };
}
