// A job's flags, as they were understood.
import type { Shard } from '../../plan/scope.js';
import { formatTime, type Moment, nsToMs } from '../../support/time.js';
import { FLAGS, type Flag, type Flags, JOB_FLAGS } from '../arguments/flags.js';
import { formatBytes, formatSeconds } from './format.js';

export type Settings = Record<string, true | string | readonly string[]>;

export function settingsOf(flags: Flags): Settings {
  const given = JOB_FLAGS.filter((name) => flags[name] !== undefined && flags[name] !== false);
  return Object.fromEntries(given.map((name) => [name, describe(FLAGS[name], flags[name])]));
}

/** As on a command line. */
export function formatSettings(settings: Settings): string[] {
  return Object.entries(settings).flatMap(([name, value]) =>
    value === true ? `--${name}` : [value].flat().map((text) => `--${name} ${shellWord(text)}`),
  );
}

export function shellWord(text: string): string {
  return /^[\w./:-]+$/.test(text) ? text : `'${text.replaceAll("'", `'"'"'`)}'`;
}

function describe(flag: Flag, value: unknown): Settings[string] {
  if (flag.kind !== 'value') return value as true | readonly string[];
  switch (flag.placeholder) {
    case 'DURATION':
      return formatSpan((value as number) / 1000);
    case 'TTL':
      return formatSpan(value as number);
    case 'SIZE':
      return formatBytes(value as number).replace(' ', '');
    case 'TIME':
      return formatMoment(value as Moment);
    case 'K/N':
      return `${(value as Shard).index}/${(value as Shard).count}`;
    // The rest of the URL is a secret.
    case 'URL':
      return `${(value as URL).origin}/...`;
    default:
      return String(value);
  }
}

function formatMoment(moment: Moment): string {
  return 'atNs' in moment ? formatTime(moment.atNs) : formatSpan(nsToMs(moment.agoNs) / 1000);
}

function formatSpan(seconds: number): string {
  return formatSeconds(seconds).replace(/(?<=[dhm])0[hms]$|\.0(?=s$)/, '');
}
