// A job that was found in a target's list, by the arguments that run it.
import type { ListedJob } from '../../checkpoint/job-list.js';
import { type Endpoint, formatEndpoint } from '../../seaweed/endpoint.js';

export function jobNames(
  { sourceFilers, sourceRoot, targetRoot, shard }: ListedJob,
  target: Endpoint,
): { source: string; target: string; shard: string | null } {
  return {
    source: sourceFilers + sourceRoot,
    target: formatEndpoint({ ...target, path: targetRoot }),
    shard: shard.count > 1 ? `${shard.index}/${shard.count}` : null,
  };
}

export function jobTitle(job: ListedJob, endpoint: Endpoint): string {
  const { source, target, shard } = jobNames(job, endpoint);
  return `${source} ${target}${shard ? ` --shard ${shard}` : ''}`;
}
