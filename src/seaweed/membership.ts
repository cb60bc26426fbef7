// Whether the filers and the master that an address leads to belong to the cluster that was named. Two sites that were
// installed alike advertise the same names, and from here each name leads to one of them.
import { ServerError, type SideName } from '../support/errors.js';
import { formatAddress } from './endpoint.js';
import type { GetFilerConfigurationResponse } from './generated/filer.js';
import type { Filer } from './transport.js';

export interface Answer {
  readonly filer: Filer;
  readonly configuration: GetFilerConfigurationResponse;
}

/** One address leads to several stores, so no position, checkpoint or listing that comes through it can be trusted. */
export class BalancerError extends ServerError {
  constructor(side: SideName, filer: Filer) {
    super(
      'denied',
      `${side} filer ${formatAddress(filer.address)} leads to several filers that have stores of their own, as a load ` +
        'balancer does: give each filer an address and name them all, with commas between, or send this one to one filer',
    );
  }
}

/** An identity that no filer has. Expecting it blocks an address until a later discovery finds the address sound. */
const NO_STORE = { signature: 0, foreignTags: [] };

export const signatureOf = ({ configuration }: Answer): number => configuration.signature;

export async function refuseBalancers(side: SideName, contacts: readonly Answer[]): Promise<void> {
  const check = async (contact: Answer): Promise<void> => {
    const signatures = (await contact.filer.sampleStores?.()) ?? [];
    if (signatures.every((signature) => signature === signatureOf(contact))) return;
    contact.filer.expect?.(NO_STORE);
    throw new BalancerError(side, contact.filer);
  };
  await Promise.all(contacts.map(check));
}

/**
 * Whether the filers that a master lists belong to another cluster. The list is ours if it includes a filer that the
 * user named. If no listed filer answers, the list is accepted, since no request can be misrouted through it.
 */
export async function isForeignList(
  contacts: readonly Answer[],
  listed: { readonly answers: readonly Answer[]; readonly isComplete: boolean },
  knownSignatures: readonly number[],
): Promise<boolean> {
  const { answers } = listed;
  if (answers.length === 0 || answers.some(({ filer }) => contacts.some((named) => named.filer === filer)))
    return false;
  const ours = [...contacts.map(signatureOf), ...knownSignatures];
  if (!answers.some((answer) => ours.includes(signatureOf(answer)))) return true;
  if (!listed.isComplete) return false;
  // A copy of the disks has the same signature, but no two processes start in the same nanosecond.
  const [named, others] = await Promise.all([startsOf(contacts), startsOf(answers)]);
  return ![...named, ...others].includes(undefined) && !others.some((start) => named.includes(start));
}

function startsOf(answers: readonly Answer[]): Promise<(bigint | undefined)[]> {
  return Promise.all(answers.map(({ filer }) => filer.startedAtNs().catch(() => undefined)));
}
