// A list that several processes add to is read and written under a short lock, or each would drop what the others add.
import { LockRequest } from '../seaweed/generated/filer.js';
import { ServerError } from '../support/errors.js';
import { backoffMs } from '../support/retry.js';
import { pause } from '../support/waiting.js';
import type { Services } from './storage.js';

export interface ListLock {
  readonly key: string;
  readonly owner: string;
  /** What the list is of. */
  readonly what: string;
}

const LOCK_SECONDS = 3;
const LOCK_TRIES = 12;

/** One attempt. */
export async function underListLock(services: Services, list: ListLock, update: () => Promise<void>): Promise<void> {
  const token = await lock(services, list);
  try {
    await update();
  } finally {
    // If the unlock fails, the lock lapses by itself.
    await services.locks.unlock(list.key, token).catch(() => {});
  }
}

async function lock({ locks }: Services, { key, owner, what }: ListLock): Promise<string> {
  const request = LockRequest.create({ name: key, secondsToLock: LOCK_SECONDS, owner });
  for (let attempt = 1; ; attempt++) {
    const { error, renewToken } = await locks.lock(request);
    if (error === '' && renewToken !== '') return renewToken;
    if (attempt === LOCK_TRIES) throw new ServerError('failed', `the target's list of ${what} stays locked: ${error}`);
    await pause(backoffMs(attempt));
  }
}
