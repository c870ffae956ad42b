import { BANDS, POD_PARAMETER, SORT_KEYS, type Band, type SortKey } from '../api.js';

/** All that the reader has chosen. It lives in the address, so a view can be reloaded or sent to somebody. */
export interface View {
  filter: string;
  band?: Band;
  sort: SortKey;
  order: 'ascending' | 'descending';
  page: number;
  /** The hypothetical pod's annotations, without their prefix. */
  pod: [name: string, value: string][];
  /** The keys of the rows that show their details. */
  open: string[];
}

export const keyOf = ({ node, index }: { node: string; index: number }): string =>
  `${encodeURIComponent(node)}:${index}`;

export function readView(query: URLSearchParams): View {
  const page = Number(query.get('page'));
  return {
    filter: query.get('filter') ?? '',
    band: BANDS.find((band) => band === query.get('band')),
    sort: SORT_KEYS.find((key) => key === query.get('sort')) ?? 'risk',
    order: query.get('order') === 'ascending' ? 'ascending' : 'descending',
    page: Number.isSafeInteger(page) && page > 0 ? page : 1,
    pod: [...query]
      .filter(([name]) => name.startsWith(POD_PARAMETER))
      .map(([name, value]) => [name.slice(POD_PARAMETER.length), value]),
    open: query.getAll('open'),
  };
}

/** Defaults are left out. */
export function writeView({ filter, band, sort, order, page, pod, open }: View): string {
  const query = new URLSearchParams();
  if (filter) query.set('filter', filter);
  if (band) query.set('band', band);
  if (sort !== 'risk') query.set('sort', sort);
  if (order !== 'descending') query.set('order', order);
  if (page > 1) query.set('page', `${page}`);
  for (const [name, value] of pod) query.append(POD_PARAMETER + name, value);
  for (const key of open) query.append('open', key);
  return query.toString();
}

/** Names start from A, and numbers from the largest. A second press reverses the order. */
export function sortedBy(view: View, sort: SortKey): Partial<View> {
  const ascending = sort === view.sort ? view.order === 'descending' : sort === 'node' || sort === 'model';
  return { sort, order: ascending ? 'ascending' : 'descending', page: 1 };
}
