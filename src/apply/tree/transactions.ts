// Entries are written with `ObjectTransaction`. From 4.47, a filer crashes if the client of a `CreateEntry` has gone by
// the time that it sorts the chunks, which any kill or cut link can bring about.
import type { Cluster } from '../../seaweed/cluster.js';
import { ObjectMutation, ObjectMutationType, ObjectTransactionRequest } from '../../seaweed/generated/filer.js';
import type { Filer, Mutation } from '../../seaweed/transport.js';
import { ServerError, UnresolvedError } from '../../support/errors.js';
import { joinPath } from '../../support/paths.js';
import type { Condition } from './conditions.js';

/** A create has its condition within. A delete can have one only as a transaction. */
export type Request = Mutation & { readonly condition?: Condition };

/** Before a path, it names the filer that checks that path's conditions for all filers and S3 gateways. */
const OWNER_PREFIX = 's3.object.write:';

/** Makes one change in a request of its own. Gives the filer's own error text, or '' for success. */
export async function mutateAlone(target: Cluster, filer: Filer, mutation: Request): Promise<string> {
  const isTransaction = 'create' in mutation || mutation.condition !== undefined;
  if (!isTransaction || !target.has('writeGroups', filer)) return filer.mutate(mutation);
  const transaction = transactionOf(mutation);
  if (transaction.condition && target.has('writeOwners') && !isLoneFiler(target))
    transaction.routeKey = OWNER_PREFIX + transaction.lockKey;
  try {
    return plainly(await filer.mutate({ transaction }));
  } catch (error) {
    throw error instanceof ServerError && error.fault === 'too large'
      ? new UnresolvedError('refused', `its entry is too large: ${error.message}`)
      : error;
  }
}

export function isLoneFiler({ stores, topology }: Cluster): boolean {
  return stores[0]?.processes === 1 && topology.incomplete === undefined;
}

/** For a create or a delete. The filer stores a chunk list as it is: it drops no hidden chunks, and makes no manifest. */
export function transactionOf(mutation: Request): ObjectTransactionRequest {
  if ('create' in mutation) {
    const { directory, entry, condition, isFromOtherCluster, signatures } = mutation.create;
    const mutations = [ObjectMutation.create({ type: ObjectMutationType.PUT, directory, entry })];
    const lockKey = joinPath(directory, entry?.name ?? '');
    return ObjectTransactionRequest.create({ lockKey, condition, mutations, isFromOtherCluster, signatures });
  }
  if (!('delete' in mutation)) throw new Error('only a create or a delete can be a transaction');
  const { directory, name, isDeleteData, isRecursive, isFromOtherCluster, signatures } = mutation.delete;
  const mutations = [
    ObjectMutation.create({ type: ObjectMutationType.DELETE, directory, name, isDeleteData, isRecursive }),
  ];
  const lockKey = joinPath(directory, name);
  return ObjectTransactionRequest.create({
    lockKey,
    condition: mutation.condition,
    mutations,
    isFromOtherCluster,
    signatures,
  });
}

/** A refusal without the number of the transaction's step. */
export function plainly(refusal: string): string {
  return refusal === '' ? refusal : refusal.replace(/^mutation 0: (?=.)/, '');
}
