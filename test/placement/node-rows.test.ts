import { expect, test } from '@jest/globals';
import { NodeRows } from '../../src/placement/scoring/node-rows.js';

function rowsOf(known) {
  const rows = new NodeRows(2, (node) => known.get(node));
  const read = (node) => {
    const start = rows.startOf(node);
    return [...rows.cells.subarray(start, start + 2)];
  };
  return { rows, read };
}

test('rows survive growth, and are worked out again only once outdated', () => {
  const known = new Map(Array.from({ length: 50 }, (_, index) => [`n${index}`, [index, -index - 1]]));
  const { rows, read } = rowsOf(known);
  const readAll = () => [...known.keys()].map(read);
  expect([readAll(), readAll()]).toEqual([[...known.values()], [...known.values()]]);
  known.set('n3', [7, 8]);
  expect(read('n3')).toEqual([3, -4]);
  rows.invalidate('n3');
  expect(read('n3')).toEqual([7, 8]);
});

test('unknown and removed nodes take no memory', () => {
  const known = new Map();
  const { rows, read } = rowsOf(known);
  for (let index = 0; index < 1000; index++) {
    expect(read(`made-up-${index}`)).toEqual([0, 0]);
    known.set(`n${index}`, [1, index]);
    expect(read(`n${index}`)).toEqual([1, index]);
    rows.remove(`n${index}`);
  }
  expect(rows.cells).toHaveLength(4);
});
