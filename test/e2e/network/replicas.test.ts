import { expect, test } from 'vitest';
import { expectSameTree, sync, usePair } from '../../support/index.js';

const pair = usePair({}, { volumeServers: 2, security: '[jwt.signing]\nkey = "the key that signs write tokens"\n' });

test("a volume server is proven though it will not pass a delete's token on to its replica", async () => {
  const { source, target } = pair.folders();
  await source.put('file', 'a');
  // So the check at the start meets a replicated volume too.
  await pair.target.shell('fs.configure -locationPrefix=/ -replication=001 -apply');

  const { summary } = await sync(source, target, '--replication', '001', '--retry-for', '5s');

  expect(summary.retries).toBe(0);
  await expectSameTree(source, target);
});
