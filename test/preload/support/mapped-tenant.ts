import { expect } from '@jest/globals';
import { machine } from '../../simgpu/support.js';
import { FakeDaemon, until } from './fake-daemon.js';
import { GiB, OUT, Puppet } from './puppet.js';

const pair = (low, high) => (BigInt(high) << 32n) | BigInt(low);
const ON_GPU0 = pair(1, 0);
export const POSIX_FD = 1;
export const READ_WRITE = 3;
export const EXPORTABLE = [pair(1, POSIX_FD), ON_GPU0];

/** A puppet on the simulated GPU, with a scripted daemon of its own that offers eviction. */
export class MappedTenant {
  #evictions = 0;

  static async start({ gpus = undefined, env = {}, on = {}, command = undefined, context = true } = {}) {
    const tenant = new MappedTenant();
    tenant.gpus = gpus ?? (await machine([{ model: 'Tesla T4', memory: 4 * GiB }]));
    tenant.uuid = tenant.gpus.uuids[0].replace('GPU-', '');
    tenant.daemon = await new FakeDaemon().start();
    Object.assign(tenant.daemon.on, { hello: (_fields, reply) => reply('welcome version=1 evict=1') }, on);
    tenant.app = new Puppet({ ...tenant.gpus.env, GPUBATON_SOCKET_DIR: tenant.daemon.dir, ...env }, command);
    await tenant.app.ok('cuInit', 0);
    if (context) await tenant.enterContext();
    return tenant;
  }

  async enterContext() {
    this.context = await this.app.ok('cuDevicePrimaryCtxRetain', OUT, 0);
    for (const thread of [0, 1]) await this.app.callOn(thread, 'cuCtxSetCurrent', this.context);
  }

  /** Handles do not fit in a number, so they stay in the text that the puppet printed. */
  async handleFrom(name, ...args) {
    await this.app.ok(name, OUT, ...args);
    return /(\d+)\n$/.exec(this.app.process.stdout)[1];
  }

  create = (bytes) => this.handleFrom('cuMemCreate', bytes, EXPORTABLE, 0);

  async map(handle, bytes, access = READ_WRITE) {
    const address = await this.app.ok('cuMemAddressReserve', OUT, bytes, 0, 0, 0);
    await this.app.ok('cuMemMap', address, bytes, 0, handle, 0);
    if (access) await this.app.ok('cuMemSetAccess', address, bytes, [ON_GPU0, access], 1);
    return address;
  }

  /** Maps a new allocation, and writes 1 into its first word and 2 into its last. */
  async fill(bytes) {
    const handle = await this.create(bytes);
    const address = await this.map(handle, bytes);
    await this.app.ok('cuMemsetD32_v2', address, 1, 1);
    await this.app.ok('cuMemsetD32_v2', address + bytes - 4, 2, 1);
    return { handle, address, bytes };
  }

  async expectIntact({ address, bytes }) {
    expect([await this.read(address), await this.read(address + bytes - 4)]).toEqual([1, 2]);
  }

  read = (address) => this.app.ok('cuMemcpyDtoH_v2', OUT, address, 4);

  async endTurn() {
    const release = `release turn=${this.daemon.turn}`;
    this.daemon.send(`yield turn=${this.daemon.turn}`);
    if (this.daemon.turn > 0) await until(() => this.daemon.lines.includes(release));
  }

  /** Resolves to the reason for a refusal, if there is one. */
  async requestEviction(resident) {
    const id = ++this.#evictions;
    this.daemon.send(`evict id=${id} gpu=${this.uuid} resident=${resident}`);
    const answer = await until(() => this.daemon.heard('evicted').find((line) => line.includes(` id=${id} `)));
    return /why=(\w+)/.exec(answer)?.[1];
  }

  async evict(resident = 0) {
    await this.endTurn();
    return this.requestEviction(resident);
  }

  /** The numbers of the last report or reservation. */
  totals() {
    const fields = this.daemon.totals(this.uuid).split(' ');
    return Object.fromEntries(fields.map((field) => field.split('=')).map(([key, value]) => [key, Number(value)]));
  }

  reports = (wanted) => until(() => Object.entries(wanted).every(([key, value]) => this.totals()[key] === value));
}
