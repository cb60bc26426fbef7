// Delays a direction's writes until the opposite direction has a stored checkpoint.
//
// A new job reads its source's log from the moment at which it begins. If a copy were made sooner, a client could delete
// or rename it before that moment, and the change would never cross. The stored checkpoint is what counts, because the
// process may be killed, and another process may have the opposite direction's lease.
import { Checkpoint } from '../../checkpoint/checkpoint.js';
import { storageOfJob } from '../../checkpoint/storage.js';
import { mendingChange } from '../../compare/mending-change.js';
import type { Cluster } from '../../seaweed/cluster.js';
import { pause } from '../../support/waiting.js';
import { createRetrier } from '../connect.js';
import type { JobContext } from '../options.js';
import { lookUpRoot } from '../roots.js';
import type { Direction } from './direction.js';
import { writeBeside } from './side-writes.js';

const SHORTEST_POLL_MS = 50;
const LONGEST_POLL_MS = 5000;
/** An ordinary start waits less, and says nothing. */
const QUIET_MS = 5000;
const SUBJECT = 'the other direction';
const ROOT_SUBJECT = "the target's root";
const MESSAGE = 'nothing is copied until the other direction has saved its checkpoint';

/** Must be called after the direction's own checkpoint is stored, or each direction would wait for the other. */
export async function awaitOppositeStart(direction: Direction, from: Cluster, to: Cluster): Promise<void> {
  const { progress, stop } = direction.context;
  const retrier = createRetrier(direction.options, direction.context);
  const storage = storageOfJob(to, from);
  const hasBegun = async (): Promise<boolean> => (await Checkpoint.find(storage)).exists;
  const beganAt = performance.now();
  try {
    while (!(await retrier.run("reading the other direction's checkpoint", hasBegun))) {
      await retrier.run("making the target's root", () => makeMissingRoot(direction, from, to));
      const waitedMs = performance.now() - beganAt;
      if (waitedMs > QUIET_MS) reportTrouble(direction.context, SUBJECT, MESSAGE);
      await pause(Math.min(SHORTEST_POLL_MS + waitedMs / 4, LONGEST_POLL_MS), stop);
      stop.throwIfAborted();
    }
  } finally {
    progress.troubles.delete(SUBJECT);
    progress.troubles.delete(ROOT_SUBJECT);
  }
}

/** The opposite direction does not begin before its source's root exists, so that one write cannot wait. */
async function makeMissingRoot({ options, context }: Direction, from: Cluster, to: Cluster): Promise<void> {
  const root = (await lookUpRoot(to)) ? undefined : await lookUpRoot(from);
  if (!root) return;
  const change = mendingChange('/', root, undefined);
  const warn = (message: string): void => reportTrouble(context, ROOT_SUBJECT, message);
  const direction = { options, context: { ...context, reporter: { ...context.reporter, warn } } };
  await writeBeside(direction, ({ targetEntry }) => Promise.resolve(targetEntry !== undefined), [change]);
}

/** Every poll meets the same trouble, so only a new message is printed. */
function reportTrouble({ reporter, progress }: JobContext, subject: string, message: string): void {
  if (progress.troubles.get(subject) !== message) reporter.warn(message);
  progress.troubles.set(subject, message);
}
