import { posix } from 'node:path';
import { pb } from '../test/support/filer-grpc.js';
import type { Tree } from '../test/support/tree.js';

/** When the filer last logged a change of each path below `tree`, from `sinceNs` up to now. Paths are relative. */
export async function writeTimes(tree: Tree, sinceNs: bigint): Promise<Map<string, bigint>> {
  const { grpc } = tree.filer;
  const { path, request, response } = pb.SeaweedFiler.SubscribeLocalMetadata;
  const fields = { clientName: 'bench', pathPrefix: `${tree.root}/`, sinceNs, untilNs: await grpc.nowNs() };
  const stream = grpc.client.makeServerStreamRequest(path, request.encode, response.decode, request.create(fields), {
    deadline: Date.now() + 120_000,
  });
  const times = new Map<string, bigint>();
  for await (const { directory, eventNotification, tsNs } of stream) {
    const name = (eventNotification?.newEntry ?? eventNotification?.oldEntry)?.name;
    if (name) times.set(posix.relative(tree.root, posix.join(directory, name)), tsNs);
  }
  return times;
}
