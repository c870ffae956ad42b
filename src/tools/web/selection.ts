import { z } from 'zod';
import { UserError } from '../../model/user-error.js';
import { BANDS, SORT_KEYS, type GpuPage, type GpuRow, type SortKey } from './api.js';

const PAGE_SIZE = 25;

const selectionSchema = z.object({
  filter: z.string().default(''),
  band: z.enum(BANDS).optional(),
  sort: z.enum(SORT_KEYS).default('risk'),
  order: z.enum(['ascending', 'descending']).default('descending'),
  page: z.coerce.number().int().min(1).default(1),
});

export type Selection = z.infer<typeof selectionSchema>;

export function readSelection(query: URLSearchParams): Selection {
  const { data, error } = selectionSchema.safeParse(Object.fromEntries(query));
  if (data) return data;
  throw new UserError(error.issues.map(({ path, message }) => `${path.join('.')}: ${message}`).join('; '));
}

type Comparison = (a: GpuRow, b: GpuRow) => number;

/** node-9 comes before node-10. */
const collator = new Intl.Collator('en', { numeric: true });
const by =
  (measure: (row: GpuRow) => number): Comparison =>
  (a, b) =>
    measure(a) - measure(b);

function sortScore({ verdict }: GpuRow): number {
  if (!verdict || verdict.refusal !== undefined) return -1;
  return verdict.nodeScore + (verdict.chosen ? 0.5 : 0);
}

const COMPARISONS: Record<SortKey, Comparison> = {
  node: (a, b) => collator.compare(a.node, b.node),
  model: (a, b) => collator.compare(a.model, b.model),
  memory: by((row) => row.memoryBytes),
  declared: by((row) => row.declaredBytes / row.memoryBytes),
  pods: by((row) => row.pods.length),
  risk: by((row) => row.risk),
  score: by(sortScore),
};

function mentions({ node, model, uuid, pods }: GpuRow, words: readonly string[]): boolean {
  if (words.length === 0) return true;
  const text = [node, model, uuid, ...pods.map(({ name }) => name)].join(' ').toLowerCase();
  return words.every((word) => text.includes(word));
}

/** A page past the end gives the last one, since a cluster may shrink under its reader. */
export function select(
  rows: readonly GpuRow[],
  { filter, band, sort, order, page: wanted }: Selection,
): Pick<GpuPage, 'matching' | 'page' | 'pages' | 'first' | 'rows'> {
  const words = filter.toLowerCase().split(/\s+/).filter(Boolean);
  const sign = order === 'ascending' ? 1 : -1;
  const matching = rows
    .filter((row) => (band === undefined || row.band === band) && mentions(row, words))
    .sort((a, b) => sign * COMPARISONS[sort](a, b) || COMPARISONS.node(a, b) || a.index - b.index);
  const pages = Math.max(1, Math.ceil(matching.length / PAGE_SIZE));
  const page = Math.min(wanted, pages);
  const skipped = (page - 1) * PAGE_SIZE;
  const shown = matching.slice(skipped, skipped + PAGE_SIZE);
  return { matching: matching.length, page, pages, first: skipped + 1, rows: shown };
}
