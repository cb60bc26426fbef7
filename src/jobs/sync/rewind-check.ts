// Notices that the target has gone back in time, as when its store is restored from a snapshot.
import type { Checkpoint } from '../../checkpoint/checkpoint.js';
import type { Lease } from '../../checkpoint/lease.js';
import { RunFailedError } from '../../support/errors.js';
import type { Progress } from '../../support/progress.js';

/** The run must begin again from the checkpoint that is stored now, and must save nothing before that. */
export class RewoundError extends RunFailedError {}

/** A check as fresh as this counts for the next save, which spares a short run a round trip at each end. */
const FRESH_MS = 50;

/**
 * The checkpoint lies in the same store as the entries, so it goes back with them, and each save first makes sure that
 * the one before is still there. Every second of writes is followed by a save, even if the position has not moved.
 * That leaves the writes since the last save: they are in doubt if the filer has restarted, which the lease shows.
 */
export class RewindCheck {
  #checked: { readonly at: number; readonly writes: number };
  #writesAtSave: number;
  /** What a new job has read, such as another shard's record, is as open to doubt as a write until its first save. */
  #hasRecord: boolean;
  #hasWritesInDoubt = false;

  constructor(
    private readonly checkpoint: Checkpoint,
    private readonly lease: Lease,
    private readonly progress: Progress,
    private readonly onGone: () => void,
  ) {
    this.#writesAtSave = this.#writes;
    this.#checked = { at: checkpoint.readAt, writes: this.#writes };
    this.#hasRecord = checkpoint.exists;
    lease.onBreak = () => void (this.#hasWritesInDoubt ||= this.hasUnsavedWrites);
  }

  get hasUnsavedWrites(): boolean {
    return this.#writes !== this.#writesAtSave || !this.#hasRecord;
  }

  /** For the save of a record that was put together just now. */
  async guard(save: () => Promise<void>): Promise<void> {
    const writes = this.#writes;
    const isFresh = writes === this.#checked.writes && performance.now() - this.#checked.at <= FRESH_MS;
    if (!isFresh || this.#hasWritesInDoubt) await this.check();
    await save();
    [this.#writesAtSave, this.#hasRecord] = [writes, true];
  }

  /** One attempt. It must not overlap a save. */
  async check(): Promise<void> {
    const { checkpoint, lease, hasUnsavedWrites } = this;
    const writes = this.#writes;
    this.#checked = { at: -Infinity, writes };
    const [standing] = await Promise.all([checkpoint.standing(), hasUnsavedWrites && lease.renew()]);
    if (standing === 'older')
      throw new RewoundError(
        "the job's checkpoint on the target has gone back, as after a restore: replaying from there. If its volumes were not restored with it, run `repair --data` afterwards",
      );
    if (standing === 'gone') this.onGone();
    else if (this.#hasWritesInDoubt)
      throw new RewoundError('the target was away, and may have lost its last writes: replaying from the checkpoint');
    this.#hasWritesInDoubt = false;
    this.#checked = { at: performance.now(), writes };
  }

  get #writes(): number {
    const { written, deleted, renamed } = this.progress;
    return written + deleted + renamed;
  }
}
