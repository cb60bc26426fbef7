// Values as Go's flag package reads them.
import { UsageError } from '../../../support/errors.js';

export interface ValueTypes {
  bool: boolean;
  int: number;
  string: string;
  /** In milliseconds. */
  duration: number;
}

export const VALUE_READERS: { readonly [Type in keyof ValueTypes]: (text: string) => ValueTypes[Type] } = {
  bool: readBool,
  int: readInt,
  string: (text) => text,
  duration: readDuration,
};

const INTEGER = /^([+-]?)(0x(?:_?[\da-f])+|0b(?:_?[01])+|0o(?:_?[0-7])+|0(?:_?[0-7])*|[1-9](?:_?\d)*)$/i;
const DURATION_PART = /(\d+\.?\d*|\.\d+)(ns|us|µs|μs|ms|s|m|h)/g;
const UNIT_MS: Record<string, number> = { ns: 1e-6, us: 1e-3, µs: 1e-3, μs: 1e-3, ms: 1, s: 1e3, m: 60e3, h: 3600e3 };

function readBool(text: string): boolean {
  if (/^(1|t|T|true|True|TRUE)$/.test(text)) return true;
  if (/^(0|f|F|false|False|FALSE)$/.test(text)) return false;
  throw new UsageError(`"${text}" is neither true nor false`);
}

/** A leading zero means octal. */
function readInt(text: string): number {
  const [, sign, digits] = INTEGER.exec(text) ?? [];
  if (digits === undefined) throw new UsageError(`"${text}" is not a whole number`);
  const magnitude = Number(digits.replaceAll('_', '').replace(/^0(?=\d)/, '0o'));
  if (!Number.isSafeInteger(magnitude)) throw new UsageError(`"${text}" is too large`);
  return sign === '-' ? 0 - magnitude : magnitude;
}

function readDuration(text: string): number {
  const parts = text.replace(/^[+-]/, '');
  if (parts !== '0' && (parts === '' || parts.replace(DURATION_PART, '') !== '')) {
    throw new UsageError(`"${text}" is not a duration: write a number and a unit (ms, s, m, h), such as 1h30m`);
  }
  let ms = 0;
  for (const [, count, unit = ''] of parts.matchAll(DURATION_PART)) ms += Number(count) * (UNIT_MS[unit] ?? 0);
  return text.startsWith('-') ? 0 - ms : ms;
}
