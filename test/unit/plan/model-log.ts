import { type LogEvent, scanMessage } from '../../../src/log/event.js';
import { Scope } from '../../../src/plan/scope.js';
import { SubscribeMetadataResponse } from '../../../src/seaweed/generated/filer.js';
import { ModelCluster } from '../../simulation/model/cluster.js';

const root = { path: '/', bucketsFolder: '/buckets' };
export const scope = new Scope(root, root, {});

/** The events of whatever `change` does to an empty filer. */
export function logOf(change: (filer) => void): LogEvent[] {
  const cluster = new ModelCluster('source');
  change(cluster.filers[0]);
  return cluster.events.map(({ message }) => scanMessage(SubscribeMetadataResponse.encode(message)).event!);
}
