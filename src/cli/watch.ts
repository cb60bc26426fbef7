import type { MetricsOptions } from '../monitor/server.js';
import type { WatchedJob } from '../monitor/watched-job.js';
import type { Output } from './output/output.js';
import { startProgressLines } from './output/progress-lines.js';

/** Runs `work` with the jobs' progress shown, their metrics served and their heartbeats sent. */
export async function whileWatching<T>(
  output: Output,
  jobs: readonly WatchedJob[],
  metrics: MetricsOptions | undefined,
  work: () => Promise<T>,
): Promise<T> {
  const follow = jobs.some((job) => job.follow);
  output.isLog ||= follow;
  const reporter = output.reporter({ follow });
  const finishers: (() => Promise<void> | void)[] = [];
  // Each part is loaded only when it is wanted, to keep the start short.
  try {
    if (metrics) {
      const server = await (await import('../monitor/server.js')).serveMetrics(jobs, metrics);
      finishers.push(server.close);
      reporter.info(`serving metrics at ${server.url}`);
    }
    if (jobs.some((job) => job.heartbeat)) {
      finishers.push((await import('../monitor/heartbeat.js')).startHeartbeats(jobs, reporter));
    }
    if (!output.mode.quiet) {
      const start = output.messages.isTerminal
        ? (await import('./output/live-display.js')).startLiveDisplay
        : startProgressLines;
      finishers.push(start(output, jobs));
    }
    return await work();
  } finally {
    for (const finish of finishers.reverse()) await finish();
  }
}
