// The newest version as the source, and targets that lack some of what it has.
import { expect, test } from 'vitest';
import { expectSameTree, seededBytes, sync, useClusters, weedsync } from '../support/index.js';

const [newest, old, tooOld] = useClusters({}, { version: '4.18' }, { version: '4.09' });

test('a target that keeps whole seconds gets each change, and is then found equal', async () => {
  const [source, target] = [newest.at('/seconds'), old.at('/seconds')];
  await source.putAll({ 'folder/moved': seededBytes(2001), removed: 'a' });
  await source.create('precise', { attributes: { mtime: 1000, mtimeNs: 123 } });
  await sync(source, target);
  await source.rename('folder/moved', 'moved');
  await source.remove('removed');
  await sync(source, target);

  const verified = await weedsync(['verify', source, target, '--data']);

  expect(verified.code, verified.stdout).toBe(0);
  expect((await weedsync(['repair', source, target, '--json'])).summary).toMatchObject({ exitCode: 0, written: 0 });
  await expectSameTree(source, target, { ignore: ['mtime'] });
  expect((await target.lookup('precise'))!.attributes).toMatchObject({ mtime: 1000, mtimeNs: 0 });

  await target.update('precise', ({ attributes }) => attributes.mtime++);
  expect((await weedsync(['verify', source, target])).code).toBe(3);
});

test('a target without transactions gets the creation time of a file that was made anew', async () => {
  const [source, target] = [newest.at('/anew'), old.at('/anew')];
  await source.create('file', { content: Buffer.from('first'), attributes: { crtime: 1000 } });
  await sync(source, target);
  await source.remove('file');
  await source.put('file', seededBytes(2002));

  await sync(source, target);

  expect((await target.lookup('file'))!.attributes!.crtime).toBe((await source.lookup('file'))!.attributes!.crtime);
  await expectSameTree(source, target, { ignore: ['mtime'] });
});

test.for(['sync', 'sync --follow', 'repair'])('%s refuses a target that is too old, at once', async (command) => {
  const [source, target] = [newest.at('/refused'), tooOld.at('/refused')];
  await source.put('file', 'a');

  const { code, stderr } = await weedsync([...command.split(' '), source, target]);

  expect(code, stderr).toBe(2);
  expect(stderr).toMatch(/target runs SeaweedFS 4\.09.*4\.18 or later/);
  expect(stderr).not.toMatch(/retry/);
  expect(await target.exists()).toBe(false);
});

test('a cluster that is too old to be written to can still be compared', async () => {
  const [source, target] = [tooOld.at('/left'), newest.at('/left')];
  await source.put('file', seededBytes(2003));
  await sync(source, target);

  expect((await weedsync(['verify', target, source, '--data'])).code).toBe(0);
});
