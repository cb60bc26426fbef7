// Requests that race for one path. A filer may log them in another order than its store took them.
import { beforeAll, describe, expect, test } from 'vitest';
import { replay, startJob } from '../e2e/sync/replay.js';
import { expectSameTree, follow, seededBytes, sync, type Tree, usePair, waitFor } from '../support/index.js';

const pair = usePair({ store: 'postgres' }, { store: 'own' });
const query = (sql: string) => pair.source.database!.query!(sql);

test('four clients write each of 300 names at once, into folders that none of them finds', async () => {
  const { source, target } = await startJob(pair.folders(), { start: 'a' });
  for (let index = 0; index < 300; index++) {
    const path = `folder-${index % 30}/file-${index}`;
    await Promise.all([0, 1, 2, 3].map((client) => source.put(path, seededBytes(100, `${path} ${client}`))));
  }

  await replay(source, target);

  await expectSameTree(source, target);
});

describe('a write that is stored first and logged last', () => {
  // A filer stores a new entry, makes its folder, and then logs it. The store holds up the making of the folder.
  beforeAll(async () => {
    await query(`
      CREATE TABLE held (directory TEXT);
      CREATE FUNCTION hold() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        WHILE EXISTS (SELECT FROM held WHERE directory = NEW.directory) LOOP PERFORM pg_sleep(0.02); END LOOP;
        RETURN NEW;
      END $$;
      CREATE TRIGGER hold BEFORE INSERT ON filemeta FOR EACH ROW EXECUTE FUNCTION hold();`);
  });

  /** Leaves the losing write stored and not yet logged. What it gives lets that write go on. */
  async function holdLoser(source: Tree): Promise<() => Promise<void>> {
    await query(`INSERT INTO held VALUES ('${source.root}')`);
    const losing = source.put('folder/file', 'loser');
    await waitFor('the first write to be stored', () => source.exists('folder/file'));
    return async () => {
      await query(`DELETE FROM held WHERE directory = '${source.root}'`);
      await losing;
    };
  }

  async function startRace() {
    const { source, target } = await startJob(pair.folders(), { start: 'a' });
    const logLoser = await holdLoser(source);
    await source.put('folder/file', 'winner');
    return { source, target, logLoser };
  }

  test('loses, though the winner came in an earlier run', async () => {
    const { source, target, logLoser } = await startRace();
    await replay(source, target);
    await logLoser();

    await replay(source, target);

    expect(await target.text('folder/file')).toBe('winner');
  });

  test('loses in a follower', async () => {
    const { source, target, logLoser } = await startRace();
    await using follower = follow(source, target);
    await follower.waitFor('the winner', () => target.exists('folder/file'));
    await logLoser();
    await source.put('last', 'z');

    await follower.waitForSameTree(source, target);
  });

  test('loses under --until, which takes nothing from after its moment', async () => {
    const { source, target, logLoser } = await startRace();
    await logLoser();
    const until = await source.filer.grpc.nowNs();
    await replay(source, target, '--until', until);
    expect(await target.text('folder/file')).toBe('winner');

    await source.put('folder/file', 'later');
    await sync(source, target.at('../again'), '--since', '0', '--until', until);

    expect(await target.text('../again/folder/file')).not.toBe('later');
  });

  test('does not bring back a file that was deleted meanwhile', async () => {
    const { source, target } = await startJob(pair.folders(), { start: 'a' });
    const logLoser = await holdLoser(source);
    await source.remove('folder/file');
    await logLoser();

    await replay(source, target);

    expect(await target.names('folder')).toEqual([]);
  });
});
