// Two sites that were installed alike give their servers the same names, so a name may lead to the wrong site.
import { ServerError } from '../../support/errors.js';
import type { Cluster } from '../cluster.js';
import type { FilerHttp } from '../transport.js';

/** Data would be written to, or looked for in, another cluster. */
export class MisroutedError extends ServerError {
  constructor(message: string) {
    super('denied', message);
  }
}

/** A name may lead to another cluster, and the check that could rule this out is failing for now. */
export class DoubtfulNameError extends ServerError {}

export function misroutedServer({ side }: Cluster, { flag }: FilerHttp, server: string): MisroutedError {
  return new MisroutedError(
    `from here, the name of the ${side}'s volume server ${server} leads to a server of another cluster: ` +
      `use ${flag}, which sends data through the ${side}'s filer`,
  );
}
