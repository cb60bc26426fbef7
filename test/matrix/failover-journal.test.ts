// A run is killed with a batch in its journal that it has not committed. Each test waits for that run's lease to lapse.
import { expect, test } from 'vitest';
import { addRule } from '../e2e/target/helpers.js';
import { seededBytes, sync, usePair, Weedsync, weedsync } from '../support/index.js';
import { StallingLink } from '../support/stalling-link.js';

const pair = usePair({}, { faultProxy: true });
const [COPIED, JOURNALLED, REPAIRED] = [3001, 3002, 3003].map((size) => seededBytes(size));

async function killedBeforeCommit(...flags: string[]) {
  const { source, target } = pair.folders();
  await source.put('ledger', COPIED);
  await sync(source, target, ...flags);
  await source.put('ledger', JOURNALLED);
  using link = await StallingLink.to(target);
  await link.stallAtWrite(pair.source, 'ledger');
  await using run = new Weedsync(['sync', source, link.endpoint, ...flags]);
  const write = await run.waitFor('the commit', () => link.held);
  await run.stop('SIGKILL');
  expect(await target.get('ledger')).toEqual(COPIED);
  return {
    source,
    target,
    /** The write that was held back, which names the staged chunk. */
    write,
    async repairLaterVersion() {
      await source.put('ledger', REPAIRED);
      expect((await weedsync(['repair', source, target])).code).toBe(0);
      return target.fileIds('ledger');
    },
    async promote(...flags: string[]) {
      const { code, summary, stderr } = await weedsync(['promote', target, '--json', ...flags]);
      return { code, doubts: summary.jobs?.[0].doubts.map(({ kind }) => kind) ?? stderr };
    },
  };
}

test.concurrent('promote commits the batch', async () => {
  const { target, promote } = await killedBeforeCommit();

  expect(await promote()).toEqual({ code: 0, doubts: [] });
  expect(await target.get('ledger')).toEqual(JOURNALLED);
});

test.concurrent('promote does not undo a later repair', async () => {
  const { target, promote, repairLaterVersion } = await killedBeforeCommit();
  await repairLaterVersion();

  const outcome = await promote();

  expect((await target.get('ledger')).length).toBe(REPAIRED.length);
  expect(outcome).toEqual({ code: 3, doubts: ['unordered', 'repair'] });
});

test.concurrent('the next run does not undo a later repair', async () => {
  const { source, target, repairLaterVersion } = await killedBeforeCommit();
  const repairedIds = await repairLaterVersion();

  const { summary } = await sync(source, target);

  expect(summary).toMatchObject({ written: 0, bytesCopied: 0 });
  expect(await target.fileIds('ledger')).toEqual(repairedIds);
  expect(await target.get('ledger')).toEqual(REPAIRED);
});

test.concurrent("promote ends, and leaves the file as it was, if the staged chunk's server stays down", async () => {
  const { target, promote, write } = await killedBeforeCommit();
  pair.target.volume.faults.intercept(({ fileId }) => (write.includes(fileId) ? 'reset' : undefined));

  expect(await promote('--retry-for=20s')).toEqual({ code: 3, doubts: ['unresolved', 'ahead'] });
  expect(await target.get('ledger')).toEqual(COPIED);
});

test('a journal whose old version finds no volume is finished once there is one', async () => {
  const flags = ['--backup-dir', '/kept'];
  const { source, target } = await killedBeforeCommit(...flags);
  await pair.target.at('/kept').remove('files');
  const removeRule = await addRule(pair.target, '/kept/', { diskType: 'ssd' });

  await using run = new Weedsync(['sync', source, target, ...flags, '--verbose']);
  await run.waitForOutput(/gives no place for new data/);
  await removeRule();

  const { code, stderr } = await run.exited();
  expect(code, stderr).toBe(0);
  expect(await target.get('ledger')).toEqual(JOURNALLED);
});
