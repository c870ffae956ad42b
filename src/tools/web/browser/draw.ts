import { countOf } from '../../../model/words.js';
import type { GpuPage } from '../api.js';
import { byId, fill, type Child } from './dom.js';
import { drawBands, drawOutlook, drawSpread, drawTotals } from './summary.js';
import { drawHeadings, drawRows, type Timelines } from './table.js';
import type { View } from './view.js';

export const part = (id: string): HTMLElement => byId(id, HTMLElement);

export const show = (id: string, ...children: Child[]): void => fill(part(id), ...children);

function whyEmpty({ totals, matching }: GpuPage): string | undefined {
  if (totals.gpus === 0) return 'No node has published a shared GPU. Run "gpubaton doctor" to find out why.';
  return matching === 0 ? 'No GPU matches. Change the filter, or release the pressed risk button.' : undefined;
}

function drawPager({ matching, page, pages, first, rows }: GpuPage): void {
  const range = [first, first + rows.length - 1].map((position) => position.toLocaleString('en')).join('–');
  show('range', pages > 1 ? `${range} of ${countOf(matching, 'GPU')}` : countOf(matching, 'GPU'));
  part('pager').hidden = pages === 1;
  // A disabled button would drop the keyboard's focus on reaching the last page.
  for (const id of ['first', 'previous']) part(id).ariaDisabled = `${page === 1}`;
  for (const id of ['next', 'last']) part(id).ariaDisabled = `${page === pages}`;
}

export function drawPage(page: GpuPage, view: View, timelines: Timelines): void {
  const { totals, outlook } = page;
  show('source', page.title);
  part('simulated').hidden = !page.simulated;
  show('totals', ...drawTotals(totals));
  show('spread', ...drawSpread(totals));
  show('bands', ...drawBands(totals, view.band));
  show('outlook', ...(outlook ? drawOutlook(outlook, totals) : []));
  show('headings', ...drawHeadings(page, view));
  show('rows', ...drawRows(page, view, timelines));
  show('empty', whyEmpty(page));
  part('table').hidden = page.matching === 0;
  drawPager(page);
}
