// Makes up a program's calls, valid and not, with the answers that the model gives. It keeps to defined behaviour: it
// waits for its work before it takes memory away, and never uses a handle whose value may have been given out again.
import { pick } from '../../../src/tools/simulate/random.js';
import { ATTRIBUTES, GPUS, HOST, MAPPING_ID, MEMORY_ID, Model, NONE, READ, READ_WRITE } from './model.js';

// The library splits an allocation of more than 32 blocks.
const SIZES = [1, 1, 2, 10, 32, 33, 40, 70];
const RANGE_BLOCKS = 160;
const MAX_RANGES = 3;
const MAX_BLOCKS = 250;
const NO_GPU = HOST + 1;

class Script {
  model = new Model();
  steps = [];
  /** The ranges and handles that random calls may name. */
  ranges = [];
  handles = [];
  #lastNumber = 0;
  #busyGpu;

  constructor(random, mayFault) {
    this.random = random;
    this.mayFault = mayFault;
  }

  chance = (odds) => this.random() < odds;
  below = (limit) => Math.floor(this.random() * limit);
  pick = (items) => (items.length > 0 ? pick(items, this.random) : undefined);
  newNumber = () => ++this.#lastNumber;

  /** Gives whether the call succeeds. */
  call(verb, ...numbers) {
    const answer = this.model[verb](...numbers);
    this.steps.push({ call: [verb, ...numbers].join(' '), answer: answer.join(' ') });
    return answer[0] === 0;
  }

  settle() {
    const gpu = this.#busyGpu;
    this.#busyGpu = undefined;
    if (gpu !== undefined && !this.call('sync', gpu)) this.call('close', gpu);
  }

  callOn(gpu, verb, ...numbers) {
    if (!this.model.contexts.has(gpu)) this.call('open', gpu);
    return this.call(verb, gpu, ...numbers);
  }

  /** The two GPUs' streams have no order between them, so only one has work at a time. */
  work(gpu, verb, ...numbers) {
    if (this.#busyGpu !== gpu) this.settle();
    this.#busyGpu = gpu;
    this.callOn(gpu, verb, ...numbers);
    if (this.model.contexts.get(gpu).broken) this.settle();
  }

  mappings = (ranges = this.ranges) => ranges.flatMap((range) => this.model.mappingsIn(range));
  sizeOf = (handle) => this.model.handles.get(handle).blocks.length;
  gpuOf = (handle) => this.model.handles.get(handle).place % GPUS.length;

  /** Those that are held, and those that are released but still mapped. */
  liveHandles = () =>
    this.handles.filter((handle) => this.model.handles.get(handle).references > 0 || this.model.isMapped(handle));

  /** One or several whole mappings, unless `exact` is false. It never leaves its range, since the next may be in use. */
  span(exact) {
    const mapping = this.pick(this.mappings());
    if (!mapping) return { range: this.pick(this.ranges), start: 0, count: 1, gpu: 0 };
    const blocks = this.model.ranges.get(mapping.range);
    let [start, end] = [mapping.start, mapping.start + mapping.count];
    while (blocks[end] && this.chance(0.5)) end += blocks[end].count;
    if (!exact) {
      start += this.chance(0.5) ? this.below(end - start) : 0;
      end = Math.min(this.chance(0.8) ? start + 1 + this.below(end - start) : end + 1, blocks.length);
    }
    const gpu = this.chance(0.85) ? this.gpuOf(mapping.handle) : this.pick(GPUS);
    return { range: mapping.range, start, count: end - start, gpu };
  }

  address() {
    const { range, start, count } = this.span(false);
    return [range, this.chance(0.85) ? start + this.below(count) : this.below(RANGE_BLOCKS)];
  }

  mayRun = (gpu, range, start, count) =>
    this.model.usable(gpu, range, start, count, READ_WRITE) || (this.mayFault && this.chance(0.3));

  /** Gives the range in which the whole of the handle is now mapped and accessible. */
  mapAlone(handle) {
    const [range, count] = [this.newNumber(), this.sizeOf(handle)];
    this.call('reserve', range, count);
    this.call('map', range, 0, count, handle, 0);
    this.call('allow', range, 0, count, this.gpuOf(handle), READ_WRITE);
    return range;
  }
}

function map(s, handle) {
  const range = s.pick(s.ranges);
  const size = s.sizeOf(handle);
  const count = s.chance(0.8) ? size : s.pick([0, size + 1, 1 + s.below(size), 1 + s.below(size)]);
  const ends = [0, ...s.mappings([range]).map((mapping) => mapping.start + mapping.count)];
  const fitting = ends.filter((start) => s.model.canMap(range, start, count, handle));
  const start = (s.chance(0.85) ? s.pick(fitting) : undefined) ?? s.below(RANGE_BLOCKS);
  const offset = count < size && s.model.canMap(range, start, count, handle) && s.chance(0.2) ? 1 : 0;
  if (!s.call('map', range, start, count, handle, offset) || s.chance(0.15)) return;
  s.call('allow', range, start, count, s.gpuOf(handle), READ_WRITE);
  if (s.chance(0.7)) s.work(s.gpuOf(handle), 'sweep', range, start, count, 1 + s.below(2000));
}

const withHandle = (action) => (s) => {
  const handle = s.pick(s.liveHandles());
  if (handle) action(s, handle);
};

/** Each has its weight, and makes a few calls or none. */
const MOVES = {
  reserve: [
    2,
    (s) => {
      if (s.ranges.length === MAX_RANGES) return;
      s.ranges.push(s.newNumber());
      s.call('reserve', s.ranges.at(-1), RANGE_BLOCKS);
    },
  ],
  free: [
    1,
    (s) => {
      const range = s.pick(s.ranges.slice(1));
      if (!range || !s.call('free', range, RANGE_BLOCKS - s.below(2))) return;
      s.ranges = s.ranges.filter((other) => other !== range);
      for (const { graphs } of s.model.contexts.values())
        for (const [graph, [[, swept]]] of graphs) if (swept === range) graphs.delete(graph);
    },
  ],
  create: [
    8,
    (s) => {
      const [handle, count] = [s.newNumber(), s.chance(0.97) ? s.pick(SIZES) : 0];
      const used = [...new Set([...s.liveHandles(), ...s.model.descriptors])].reduce((sum, h) => sum + s.sizeOf(h), 0);
      const place = s.chance(0.85) ? s.pick(GPUS) : s.pick([HOST, HOST, NO_GPU]);
      if (used + count > MAX_BLOCKS || !s.call('create', handle, place, count, Number(s.chance(0.7)))) return;
      s.handles.push(handle);
      if (s.chance(0.8)) map(s, handle);
      if (s.chance(0.3)) s.call('release', handle);
    },
  ],
  map: [5, withHandle(map)],
  release: [5, withHandle((s, handle) => s.call('release', handle))],
  properties: [1, withHandle((s, handle) => s.call('properties', handle))],
  export: [1, withHandle((s, handle) => s.model.descriptors.has(handle) || s.call('export', handle))],
  import: [
    2,
    (s) => {
      const exported = s.pick([...s.model.descriptors]);
      if (!exported) return;
      s.handles.push(s.newNumber());
      s.call('import', s.handles.at(-1), exported);
      map(s, s.handles.at(-1));
      if (s.chance(0.7)) s.call('drop', exported);
    },
  ],
  unmap: [
    6,
    (s) => {
      const { range, start, count } = s.span(s.chance(0.7));
      s.settle();
      s.call('unmap', range, start, count);
    },
  ],
  allow: [
    6,
    (s) => {
      const { range, start, count, gpu } = s.span(s.chance(0.8));
      s.settle();
      const accessor = s.chance(0.95) ? s.pick([gpu, ...GPUS]) : NO_GPU;
      s.call('allow', range, start, count, accessor, s.pick([NONE, READ, READ_WRITE, READ_WRITE, READ_WRITE]));
    },
  ],
  retain: [
    2,
    (s) => {
      const [range, block] = s.address();
      s.call('retain', range, block, s.model.ranges.get(range)[block]?.handle ?? 0);
    },
  ],
  access: [2, (s) => s.call('access', ...s.address(), s.chance(0.9) ? s.pick(GPUS) : NO_GPU)],
  extent: [2, (s) => s.callOn(s.pick(GPUS), 'extent', ...s.address())],
  attribute: [4, (s) => s.callOn(s.pick(GPUS), 'attribute', ...s.address(), s.pick(Object.values(ATTRIBUTES)))],
  attributes: [
    2,
    (s) =>
      s.callOn(s.pick(GPUS), 'attributes', ...s.address(), ...[1, 2, 3].map(() => s.pick(Object.values(ATTRIBUTES)))),
  ],
  alike: [2, (s) => s.call('alike', ...s.address(), ...s.address(), s.pick([MAPPING_ID, MEMORY_ID]))],
  write: [
    6,
    (s) => {
      const { range, start, count, gpu } = s.span(false);
      const block = start + count - 1;
      s.work(gpu, 'write', range, block, block + 1 < RANGE_BLOCKS ? 1 + s.below(2) : 1, s.below(2 ** 32));
    },
  ],
  read: [
    8,
    (s) => {
      const { range, start, count, gpu } = s.span(s.chance(0.7));
      s.work(gpu, 'read', range, start, count);
    },
  ],
  clear: [
    1,
    (s) => {
      const { range, start, count, gpu } = s.span(false);
      s.work(gpu, 'clear', range, start, count);
    },
  ],
  copy: [
    3,
    (s) => {
      const [to, from] = [s.span(false), s.span(false)];
      const count = Math.min(to.count, from.count);
      const blocks = [to, from].flatMap(
        ({ range, start }) => s.model.usable(to.gpu, range, start, count, READ, true) ?? [],
      );
      const overlap = new Set(blocks).size < blocks.length;
      if (!overlap) s.work(to.gpu, 'copy', to.range, to.start, count, from.range, from.start);
    },
  ],
  sweep: [
    8,
    (s) => {
      const { range, start, count, gpu } = s.span(s.chance(0.7));
      if (s.mayRun(gpu, range, start, count)) s.work(gpu, 'sweep', range, start, count, 1 + s.below(2000));
    },
  ],
  capture: [
    2,
    (s) => {
      const { range, start, count, gpu } = s.span(true);
      s.callOn(gpu, 'capture');
      s.call('sweep', gpu, range, start, count, 1 + s.below(2000));
      // An allocator may grow in the middle of a capture.
      const handle = s.newNumber();
      if (s.chance(0.3) && s.call('create', handle, gpu, 1, 1)) s.handles.push(handle);
      s.call('instantiate', gpu, s.newNumber());
    },
  ],
  replay: [
    5,
    (s) => {
      const [graph, sweeps] = s.pick([...s.model.contexts.values()].flatMap(({ graphs }) => [...graphs])) ?? [];
      if (graph && s.mayRun(...sweeps[0])) s.work(sweeps[0][0], 'replay', graph);
    },
  ],
  close: [
    1,
    (s) => {
      s.settle();
      const gpu = s.pick([...s.model.contexts.keys()]);
      if (gpu !== undefined) s.call('close', gpu);
    },
  ],
};

function readAndFreeAll(s) {
  const { ranges, handles, descriptors, contexts } = s.model;
  for (const handle of handles.keys()) if (handles.get(handle).references > 0) s.mapAlone(handle);
  for (const { range, start, count, handle } of s.mappings([...ranges.keys()])) {
    s.settle();
    s.call('allow', range, start, count, s.gpuOf(handle), READ);
    s.work(s.gpuOf(handle), 'read', range, start, count);
    s.call('unmap', range, start, count);
  }
  s.settle();
  for (const [handle, memory] of handles) while (memory.references > 0) s.call('release', handle);
  for (const handle of descriptors) s.call('drop', handle);
  for (const [range, blocks] of ranges) s.call('free', range, blocks.length);
  for (const gpu of contexts.keys()) s.call('close', gpu);
}

/**
 * `body` is the random part, and `ending` reads all memory and frees everything. `ballast` is that many blocks on the
 * first GPU, which only the ending touches again. `without` names moves to leave out, or `fault`.
 */
export function makeScript(random, { moves, ballast, without = [] }) {
  const s = new Script(random, !without.includes('fault'));
  const handle = s.newNumber();
  s.call('open', 0);
  s.call('create', handle, 0, ballast, 1);
  s.work(0, 'sweep', s.mapAlone(handle), 0, ballast, 1 + s.below(2000));
  const choices = Object.entries(MOVES)
    .filter(([name]) => !without.includes(name))
    .flatMap(([, [weight, move]]) => Array(weight).fill(move));
  MOVES.reserve[1](s);
  for (let i = 0; i < moves; i++) s.pick(choices)(s);
  s.settle();
  const body = s.steps.splice(0);
  readAndFreeAll(s);
  return { body, ending: s.steps };
}
