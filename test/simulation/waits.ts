// The steps by which a scenario waits for a running job, or looks at how far it is.
import { isWithin } from '../../src/support/paths.js';
import { pause } from '../../src/support/waiting.js';
import type { Wait } from './plan.js';
import { ensure } from './violation.js';
import type { World } from './world.js';

const LIMIT_MS = 120_000;
const POLL_MS = 10;

export class Waits implements Record<Wait, (path: string) => unknown> {
  constructor(private readonly world: World) {}

  /** Until every shard has saved a position after the source's last event. */
  awaitCheckpoint() {
    const { jobs, source } = this.world;
    const { tsNs } = source.events.at(-1)!;
    const isPast = ({ firstCopyDone, resumeNs }) => firstCopyDone && resumeNs >= tsNs;
    return until('a checkpoint', () => jobs[0].hasEveryRecord && jobs[0].records.every(isPast));
  }

  awaitCopy(targetPath: string) {
    return until(targetPath, () => this.world.target.filers[0].store.find(targetPath) !== undefined);
  }

  /** Until the checkpoint names the path, or one below it. */
  awaitNamed(sourcePath: string) {
    const named = () => this.world.jobs[0].records.flatMap(({ shortfall }) => shortfall.unresolved);
    return until(`${sourcePath} to be named`, () => named().some(({ path }) => isWithin(path, sourcePath)));
  }

  expectNoCopy(targetPath: string) {
    ensure(!this.world.target.filers[0].store.find(targetPath), `${targetPath} has arrived too early`);
  }
}

async function until(subject: string, holds: () => boolean): Promise<void> {
  for (const deadline = Date.now() + LIMIT_MS; !holds(); await pause(POLL_MS))
    ensure(Date.now() < deadline, `the scenario waited in vain for ${subject}`);
}
