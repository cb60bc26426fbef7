import { get as httpGet } from 'node:http';
import { get as httpsGet } from 'node:https';
import { EACH_ADDRESS, proxyVariableNote } from '../support/connecting.js';
import type { Reporter } from '../support/reporter.js';
import { repeat } from '../support/waiting.js';
import { problemsOf, type WatchedJob } from './watched-job.js';

const DEFAULT_INTERVAL_MS = 60_000;
const CHECK_INTERVAL_MS = 1000;
const TIMEOUT_MS = 10_000;

/**
 * Calls each URL while all the jobs that name it are healthy, so that one job cannot hide another's failure.
 * Returns the function to call once the jobs have ended.
 */
export function startHeartbeats(jobs: readonly WatchedJob[], reporter: Reporter): () => Promise<void> {
  const urls = new Set(jobs.flatMap((job) => job.heartbeat?.url.href ?? []));
  const jobsOf = (url: string): WatchedJob[] => jobs.filter((job) => job.heartbeat?.url.href === url);
  const finishers = [...urls].map((url) => startHeartbeat(new URL(url), jobsOf(url), reporter));
  return async () => void (await Promise.all(finishers.map((finish) => finish())));
}

function startHeartbeat(url: URL, jobs: readonly WatchedJob[], reporter: Reporter): () => Promise<void> {
  const intervalMs = Math.min(...jobs.map((job) => job.heartbeat?.intervalMs ?? DEFAULT_INTERVAL_MS));
  const follows = jobs.some((job) => job.follow);
  const ended = new AbortController();
  let calledAtMs = -Infinity;
  let lastFailure: string | undefined;

  const callIfDue = async (): Promise<void> => {
    // One-shot jobs send one heartbeat, at their end.
    if (performance.now() - calledAtMs < (follows ? intervalMs : Infinity) || !jobs.every(earnsHeartbeat)) return;
    calledAtMs = performance.now();
    const failure = await call(url, follows ? ended.signal : undefined);
    if (follows && ended.signal.aborted) return;
    // All of the URL but its host may be a secret.
    if (failure === undefined) reporter.debug(`sent a heartbeat to ${url.host}`);
    else if (failure !== lastFailure) reporter.warn(`the heartbeat to ${url.host} failed: ${failure}`);
    lastFailure = failure;
  };

  const loop = repeat(Math.min(CHECK_INTERVAL_MS, intervalMs), ended.signal, callIfDue);
  return async () => {
    ended.abort();
    await loop;
    if (!follows) await callIfDue();
  };
}

function earnsHeartbeat(job: WatchedJob): boolean {
  if (!job.follow) return job.exitCode === 0;
  // A standby is well, but cannot vouch for the process that does the work.
  const isWorking = job.exitCode === undefined && !['standing by', 'stopping'].includes(job.progress.phase);
  return isWorking && problemsOf(job).length === 0;
}

/** Resolves to what went wrong, in words that contain nothing of the URL. */
function call(url: URL, signal: AbortSignal | undefined): Promise<string | undefined> {
  return new Promise<string | undefined>((resolve, reject) => {
    const get = url.protocol === 'https:' ? httpsGet : httpGet;
    const options = { agent: false, signal, headers: { 'user-agent': 'weedsync' }, ...EACH_ADDRESS };
    const request = get(url, options, ({ statusCode = 0 }) => {
      resolve(statusCode >= 200 && statusCode < 300 ? undefined : `HTTP status ${statusCode}`);
      request.destroy();
    });
    const timer = setTimeout(() => {
      resolve(`no answer in ${TIMEOUT_MS / 1000}s${proxyVariableNote()}`);
      request.destroy();
    }, TIMEOUT_MS);
    request.on('error', reject).on('close', () => clearTimeout(timer));
  }).catch((error: NodeJS.ErrnoException) => (error.code ?? error.name) + proxyVariableNote());
}
