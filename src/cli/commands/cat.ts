import { createRetrier, withCluster } from '../../jobs/connect.js';
import { openSide } from '../../jobs/open-side.js';
import { bytesOfFile } from '../../jobs/replica/cat.js';
import { parseEndpoint } from '../../seaweed/endpoint.js';
import { UnresolvedError, UsageError } from '../../support/errors.js';
import { decryptorOf } from '../arguments/recoding-options.js';
import { EXIT } from '../exit-codes.js';
import { createContext, type Invocation } from '../invocation.js';
import type { Outcome } from '../outcome.js';

export async function cat(invocation: Invocation, endpointText: string): Promise<Outcome> {
  const { flags, output, stop } = invocation;
  if (flags.json) throw new UsageError("cat prints the file's own bytes, so it takes no --json");
  const context = createContext(invocation);
  const endpoint = parseEndpoint(endpointText);
  const side = openSide('source', endpoint, { securityFile: flags['source-security'], proxy: flags['source-proxy'] });
  const decryptor = decryptorOf(flags, 'decrypt', context.reporter);
  const retrier = createRetrier({ retryForMs: flags['retry-for'] }, context);
  try {
    await withCluster('source', side, retrier, async ({ cluster }) => {
      for await (const bytes of bytesOfFile(cluster, retrier, decryptor)) {
        stop.throwIfAborted();
        if (output.results.closed.aborted) return;
        output.results.stream.write(bytes);
        await output.results.backPressure();
      }
    });
    return { exitCode: EXIT.done };
  } catch (error) {
    if (!(error instanceof UnresolvedError)) throw error;
    const named = new UnresolvedError(error.kind, `cannot read ${endpoint.path}: ${error.message}`);
    return { exitCode: EXIT.differs, failure: { error: named } };
  }
}
