import { resolve } from 'node:path';
import { messageOf, UserError } from '../../../model/user-error.js';
import type { Logger } from '../../../system/log.js';
import { DRA_DRIVER } from '../names.js';
import { stateDirectory } from '../state-directory.js';
import { cdiSpec, type CdiContext } from './cdi.js';
import { JsonFolder, type Disk } from './json-folder.js';
import { recordSchema, type ClaimRecord } from './record.js';
import { claimsBeside } from './route.js';

export interface CheckpointOptions {
  kubeletDir: string;
  cdiDir: string;
  wiring: CdiContext;
  log: Logger;
  disk?: Disk;
}

/**
 * The prepared claims: for each a record, which outlasts a reboot, and a CDI spec, which does not. The record is
 * written first and removed last, so the specs can always be made from the records. One change at a time for a claim.
 */
export class Checkpoint {
  private readonly claims = new Map<string, ClaimRecord>();
  private readonly records: JsonFolder;
  private readonly specs: JsonFolder;
  /** A change to one claim can rewrite another's spec, so such changes go one at a time. */
  private sharedChanges: Promise<unknown> = Promise.resolve();

  private constructor(private readonly options: CheckpointOptions) {
    this.records = new JsonFolder(stateDirectory(options.kubeletDir), 'claim-', options.disk);
    this.specs = new JsonFolder(resolve(options.cdiDir), `${DRA_DRIVER}-claim_`, options.disk);
  }

  static async open(options: CheckpointOptions): Promise<Checkpoint> {
    const checkpoint = new Checkpoint(options);
    await checkpoint.recover().catch((error: unknown) => {
      throw new UserError(
        `cannot keep the state of claims (${messageOf(error)}); choose a --kubelet-dir and a --cdi-dir that you may write to`,
      );
    });
    return checkpoint;
  }

  get all(): ClaimRecord[] {
    return [...this.claims.values()];
  }

  get(uid: string): ClaimRecord | undefined {
    return this.claims.get(uid);
  }

  async save(record: ClaimRecord): Promise<void> {
    await this.records.write(record.uid, record);
    this.claims.set(record.uid, record);
    await this.change(record, () => this.writeSpecs([record, ...claimsBeside(record, this.all)]));
  }

  async remove(uid: string): Promise<void> {
    const record = this.claims.get(uid);
    await this.change(record, async () => {
      const beside = record ? claimsBeside(record, this.all) : [];
      await this.specs.remove(uid);
      await this.records.remove(uid);
      this.claims.delete(uid);
      await this.writeSpecs(beside);
    });
  }

  private change(record: ClaimRecord | undefined, work: () => Promise<void>): Promise<void> {
    if (record?.gpuBy !== 'env') return work();
    const changed = this.sharedChanges.then(work, work);
    this.sharedChanges = changed;
    return changed;
  }

  private async writeSpecs(records: readonly ClaimRecord[]): Promise<void> {
    for (const record of records) {
      await this.specs.write(record.uid, cdiSpec(record, this.options.wiring, claimsBeside(record, this.all)));
    }
  }

  private async recover(): Promise<void> {
    const uids = await this.records.recoverKeys();
    for (const uid of await this.specs.recoverKeys()) if (!uids.includes(uid)) await this.specs.remove(uid);
    for (const uid of uids) {
      const record = recordSchema.safeParse(await this.records.read(uid).catch(() => undefined)).data;
      if (record?.uid === uid) {
        await this.save(record);
      } else {
        // Its spec stays, since a container may need it to restart. Preparing replaces both, and unpreparing removes both.
        this.options.log.warn(
          { file: this.records.pathOf(uid) },
          'skipped a record that is damaged or of a later version',
        );
      }
    }
  }
}
