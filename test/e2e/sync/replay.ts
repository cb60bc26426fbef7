import { expect } from 'vitest';
import { sync } from '../../support/index.js';

/** Syncs once, and makes sure that the log did the work: a tree comparison would hide a faulty replay. */
export async function replay(source, target, ...flags) {
  const outcome = await sync(source, target, ...flags);
  expect(outcome.summary.entriesCompared, outcome.stderr).toBe(0);
  return outcome.summary;
}

/** Writes files and makes the job's first copy, so that what happens next comes through the log. */
export async function startJob({ source, target }, files, ...flags) {
  await source.putAll(files);
  await sync(source, target, ...flags);
  return { source, target };
}

/** The two ways in which a new job gets what the source already holds. */
export const ROUTES = [
  { route: 'the first copy', copy: async (source, target, ...flags) => (await sync(source, target, ...flags)).summary },
  { route: 'the log', copy: (source, target, ...flags) => replay(source, target, '--since', '0', ...flags) },
];
