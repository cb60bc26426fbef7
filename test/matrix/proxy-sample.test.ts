// The part of proxies.test.ts that CI runs.
import { test } from 'vitest';
import { usePair } from '../support/index.js';
import { copyAndCatchUp, cutCatchUp, cutFirstConnection, proxiedJob } from './proxied-job.js';

const pair = usePair();

test.concurrent.for([
  ['nginx', 'target', 'TLS'],
  ['traefik', 'source', 'TLS'],
  ['traefik', 'target', 'no TLS'],
] as const)('%s before the %s, with %s, carries a copy through cuts', async ([kind, side, security]) => {
  await using job = await proxiedJob(pair, kind, side, { plain: security !== 'TLS' });
  await copyAndCatchUp(job);
  await cutFirstConnection(job);
  await cutCatchUp(job);
});
