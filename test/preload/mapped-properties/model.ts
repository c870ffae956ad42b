// What CUDA's virtual-memory calls do, with no GPU, no daemon and no time. calls.c has the same verbs.

export const BLOCK = 2 ** 21;
export const GPUS = [0, 1];
export const HOST = GPUS.length;
export const [NONE, READ, READ_WRITE] = [0, 1, 3];
export const ATTRIBUTES = {
  context: 1,
  memoryType: 2,
  devicePointer: 3,
  managed: 8,
  ordinal: 9,
  rangeStart: 11,
  rangeSize: 12,
  mapped: 13,
  handleTypes: 14,
  access: 16,
  mappingSize: 18,
  mappingStart: 19,
};
export const [MAPPING_ID, MEMORY_ID] = [7, 20];

const OK = [0];
const INVALID = [1];
const NO_SUCH_DEVICE = [101];
const NOT_FOUND = [500];
const ILLEGAL_ADDRESS = [700];
const NOT_SUPPORTED = [801];

const fold = (word, step) => BigInt.asUintN(64, word * 31n + step);

/** Each method is one verb, and gives its result and then its outputs. */
export class Model {
  /** For each reserved range, the mapping at each of its blocks. */
  ranges = new Map();
  /** An import is another handle with the same `blocks`. */
  handles = new Map();
  /** The handles whose exported descriptor is open. */
  descriptors = new Set();
  /** The GPUs that have a context. */
  contexts = new Map();

  mappingsIn(range, start = 0, count = Infinity) {
    return [...new Set(this.ranges.get(range).slice(start, start + count))].filter(Boolean);
  }

  isMapped(handle) {
    return [...this.ranges.values()].some((range) => range.some((mapping) => mapping?.handle === handle));
  }

  #areWhole(range, start, count) {
    const mappings = this.mappingsIn(range, start, count);
    const inside = mappings.every(
      (mapping) => mapping.start >= start && mapping.start + mapping.count <= start + count,
    );
    return count > 0 && inside && mappings.reduce((sum, mapping) => sum + mapping.count, 0) === count;
  }

  /** The blocks at those addresses, if the GPU may use them all. A copy may also use the access of their own GPU. */
  usable(gpu, range, start, count, needs, isCopy = false) {
    const blocks = Array.from({ length: count }, (_, i) => {
      const mapping = this.ranges.get(range)?.[start + i];
      const memory = mapping && this.handles.get(mapping.handle);
      const granted = mapping ? mapping.access[gpu] | (isCopy ? mapping.access[memory.place] : NONE) : NONE;
      return (granted & needs) === needs ? memory.blocks[start + i - mapping.start] : undefined;
    });
    return blocks.every(Boolean) ? blocks : undefined;
  }

  open(gpu) {
    this.contexts.set(gpu, { broken: false, captured: undefined, graphs: new Map() });
    return OK;
  }

  close(gpu) {
    this.contexts.delete(gpu);
    return OK;
  }

  reserve(range, count) {
    this.ranges.set(range, Array.from({ length: count }));
    return OK;
  }

  free(range, count) {
    if (count !== this.ranges.get(range).length || this.mappingsIn(range).length > 0) return INVALID;
    this.ranges.delete(range);
    return OK;
  }

  create(handle, place, count, exportable) {
    if (count === 0 || (place === HOST && exportable)) return INVALID;
    if (place > HOST) return NO_SUCH_DEVICE;
    const blocks = Array.from({ length: count }, () => ({ first: 0n, last: 0n }));
    this.handles.set(handle, { place, exportable, blocks, references: 1 });
    return OK;
  }

  #held(handle) {
    return this.handles.get(handle)?.references ? this.handles.get(handle) : undefined;
  }

  release(handle) {
    if (!this.#held(handle)) return INVALID;
    this.#held(handle).references--;
    return OK;
  }

  canMap(range, start, count, handle) {
    const vacant = start + count <= this.ranges.get(range).length && this.mappingsIn(range, start, count).length === 0;
    return vacant && count > 0 && count <= (this.#held(handle)?.blocks.length ?? 0);
  }

  map(range, start, count, handle, offset) {
    if (!this.canMap(range, start, count, handle)) return INVALID;
    if (offset) return NOT_SUPPORTED;
    this.ranges.get(range).fill({ range, start, count, handle, access: [NONE, NONE, NONE] }, start, start + count);
    return OK;
  }

  unmap(range, start, count) {
    if (!this.#areWhole(range, start, count)) return INVALID;
    this.ranges.get(range).fill(undefined, start, start + count);
    return OK;
  }

  allow(range, start, count, gpu, flags) {
    if (!this.#areWhole(range, start, count)) return INVALID;
    if (gpu > HOST) return NO_SUCH_DEVICE;
    for (const mapping of this.mappingsIn(range, start, count)) mapping.access[gpu] = flags;
    return OK;
  }

  access(range, block, gpu) {
    const mapping = this.ranges.get(range)[block];
    if (!mapping) return INVALID;
    return gpu > HOST ? NO_SUCH_DEVICE : [...OK, mapping.access[gpu]];
  }

  retain(range, block) {
    const mapping = this.ranges.get(range)[block];
    if (!mapping) return INVALID;
    this.handles.get(mapping.handle).references++;
    return [...OK, 1];
  }

  properties(handle) {
    const memory = this.#held(handle);
    return memory ? [...OK, memory.place, memory.exportable] : INVALID;
  }

  export(handle) {
    if (!this.#held(handle)?.exportable) return INVALID;
    this.descriptors.add(handle);
    return OK;
  }

  import(handle, exported) {
    this.handles.set(handle, { ...this.handles.get(exported), references: 1 });
    return OK;
  }

  drop(handle) {
    this.descriptors.delete(handle);
    return OK;
  }

  extent(_gpu, range, block) {
    const mapping = this.ranges.get(range)[block];
    return mapping ? [...OK, mapping.start * BLOCK, mapping.count * BLOCK] : NOT_FOUND;
  }

  #describe(gpu, range, block, attribute) {
    const mapping = this.ranges.get(range)[block];
    const memory = mapping && this.handles.get(mapping.handle);
    const values = {
      rangeStart: 1,
      rangeSize: this.ranges.get(range).length * BLOCK,
      mapped: mapping ? 1 : 0,
      ...(mapping && {
        context: 0,
        memoryType: memory.place === HOST ? 1 : 2,
        devicePointer: block * BLOCK + 8 + 1,
        managed: 0,
        ordinal: memory.place === HOST ? 0 : memory.place,
        handleTypes: memory.exportable,
        access: mapping.access[gpu],
        mappingSize: mapping.count * BLOCK,
        mappingStart: mapping.start * BLOCK + 1,
      }),
    };
    return values[Object.keys(ATTRIBUTES).find((name) => ATTRIBUTES[name] === attribute)];
  }

  attribute(gpu, range, block, attribute) {
    const value = this.#describe(gpu, range, block, attribute);
    return value === undefined ? INVALID : [...OK, value];
  }

  attributes(gpu, range, block, ...attributes) {
    return [...OK, ...attributes.map((attribute) => this.#describe(gpu, range, block, attribute) ?? 0)];
  }

  alike(range, block, otherRange, otherBlock, attribute) {
    const [one, other] = [this.ranges.get(range)[block], this.ranges.get(otherRange)[otherBlock]];
    if (!one || !other) return INVALID;
    return [...OK, Number(attribute === MAPPING_ID ? one === other : one.handle === other.handle)];
  }

  write(gpu, range, block, words, value) {
    const blocks = this.usable(gpu, range, block, words, READ_WRITE, true);
    if (!blocks) return INVALID;
    blocks[0].last = BigInt(value);
    if (words === 2) blocks[1].first = BigInt(value + 1);
    return OK;
  }

  read(gpu, range, start, count) {
    const blocks = this.usable(gpu, range, start, count, READ, true);
    return blocks ? [...OK, blocks.reduce((digest, { first, last }) => fold(fold(digest, first), last), 0n)] : INVALID;
  }

  clear(gpu, range, start, count) {
    const blocks = this.usable(gpu, range, start, count, READ_WRITE);
    for (const block of blocks ?? []) Object.assign(block, { first: 0n, last: 0n });
    return blocks ? OK : INVALID;
  }

  copy(gpu, range, start, count, fromRange, fromStart) {
    const to = this.usable(gpu, range, start, count, READ_WRITE, true);
    const from = this.usable(gpu, fromRange, fromStart, count, READ, true);
    if (!to || !from) return INVALID;
    for (const [i, block] of to.entries()) Object.assign(block, from[i]);
    return OK;
  }

  sweep(gpu, range, start, count, step) {
    const context = this.contexts.get(gpu);
    const blocks = this.usable(gpu, range, start, count, READ_WRITE);
    if (context.captured) context.captured.push([gpu, range, start, count, step]);
    else if (blocks) for (const block of blocks) block.first = fold(block.first, BigInt(step));
    else context.broken = true;
    return OK;
  }

  sync(gpu) {
    return this.contexts.get(gpu).broken ? ILLEGAL_ADDRESS : OK;
  }

  capture(gpu) {
    this.contexts.get(gpu).captured = [];
    return OK;
  }

  instantiate(gpu, graph) {
    const context = this.contexts.get(gpu);
    context.graphs.set(graph, context.captured);
    context.captured = undefined;
    return OK;
  }

  replay(gpu, graph) {
    for (const sweep of this.contexts.get(gpu).graphs.get(graph)) this.sweep(...sweep);
    return OK;
  }
}
