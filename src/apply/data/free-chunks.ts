// Frees chunks that a run has uploaded and that no entry names. A volume server checks each id's cookie, so no other
// file's chunk can be hit. Neither function rejects: a chunk that stays costs only space.
import pLimit from 'p-limit';
import type { LeftData } from '../../checkpoint/journal/left-journal.js';
import { fileIdOf, volumeOf } from '../../seaweed/chunks/file-id.js';
import { flatten } from '../../seaweed/chunks/manifests.js';
import { messageOf } from '../../support/errors.js';
import type { TargetContext } from '../context.js';

type Context = Pick<TargetContext, 'target' | 'targetChunks' | 'reporter'>;

const AT_ONCE = 64;

export async function freeChunks(
  { target, targetChunks, reporter }: Context,
  fileIds: readonly string[],
): Promise<void> {
  const failures: unknown[] = [];
  const free = async (fileId: string): Promise<void> => {
    // A volume server passes the delete on to the other replicas.
    const [server] = await targetChunks.locations.find(volumeOf(fileId));
    if (server) await target.transport.deleteChunk({ fileId, server, filer: target.filer.address, assignedToken: '' });
  };
  await pLimit(AT_ONCE).map(fileIds, (fileId) => free(fileId).catch((error: unknown) => failures.push(error)));
  if (failures.length > 0)
    reporter.warn(
      `${failures.length} unused chunks stay on the target, for \`volume.fsck\` to remove: ${messageOf(failures[0])}`,
    );
}

/** A store that has lost its last writes may have the entry and not the page that struck its chunks off the list. */
export async function freeLeftData(context: Context, left: readonly Pick<LeftData, 'path' | 'ids'>[]): Promise<void> {
  const { target, targetChunks } = context;
  const unnamed = async ({ path, ids }: Pick<LeftData, 'path' | 'ids'>): Promise<string[]> => {
    const entry = await target.lookup(path);
    const named = new Set(entry && (await flatten(entry, targetChunks)).chunks.map(fileIdOf));
    return [...ids].filter((id) => !named.has(id));
  };
  const lists = await pLimit(AT_ONCE).map(left, (data) => unnamed(data).catch((): string[] => []));
  await freeChunks(context, lists.flat());
}
