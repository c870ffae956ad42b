import { whyNotReady, type Desk } from '../../extender/verbs.js';
import { UserError } from '../../model/user-error.js';
import { fromLedger, noTimeline, type PageSource } from './source.js';

/** The extender's own books, with the places that it holds for pods not yet bound. */
export function extenderSource(desk: () => Desk): PageSource {
  return {
    title: 'As the extender sees it',
    ...fromLedger(() => {
      const { ledger, backend } = desk();
      if (!backend.isReady()) throw new UserError(whyNotReady(backend));
      return ledger;
    }),
    timeline: noTimeline('the extender has no right to read the daemons; run "gpubaton web" to see turns'),
  };
}
