// What people who come from weed, rsync or rclone type, and what works here.
import { FLAGS } from './flags.js';

const DELETES =
  'sync copies deletes by default, and --prune also removes those that the log has missed. ' +
  '"weedsync repair --prune" removes all that only the target has';
const IS_DEFAULT = 'weedsync always does that, so leave it out';
const WEED_FLAG =
  'that is a flag of "weedsync filer.sync"; the other commands take SOURCE and TARGET as host:port/path';

const ADVICE: [names: RegExp, advice: string][] = [
  [/^(del|delete(-\w+)?|remove|mirror)$/, DELETES],
  [/^(no-delete|keep)$/, 'write --keep-deleted'],
  [/^(watch|daemon|continuous)$/, 'write --follow'],
  [/^(checksum|c)$/, 'to compare the bytes, run "weedsync verify --data"'],
  [/^(transfers|parallel|threads|workers)$/, 'write --concurrency N'],
  [/^(limit-rate|rate-limit|bandwidth)$/, 'write --bwlimit SIZE'],
  [/^(exclude|include)-from$/, 'give each pattern by itself, or list them in a job file'],
  [/^config$/, 'to use a job file, write "weedsync run FILE"'],
  [/^(archive|recursive|progress|r|P|av\w*)$/, IS_DEFAULT],
  [/^([ab](\.\w+)?|isActivePassive)$/, WEED_FLAG],
];

/** Advice for a flag or key that weedsync does not have. `name` has no dashes in front. */
export function adviceFor(name: string): string | undefined {
  return ADVICE.find(([names]) => names.test(name))?.[1];
}

/** The first flag that was typed with one dash, as `weed` takes it, or with a word processor's. */
export function wrongDashes(argv: readonly string[]): string | undefined {
  for (const word of argv) {
    const [, dashes, name = ''] = /^(-|-?[\u2010-\u2015\u2212]+-?)([a-z][a-z-]+)(?:=|$)/.exec(word) ?? [];
    const isKnown = Object.hasOwn(FLAGS, name) || name === 'help' || name === 'version';
    if (isKnown) return `unknown option '${dashes}${name}': write --${name}, with two plain dashes`;
  }
  return undefined;
}
