// A file's name may contain anything. Escaping keeps it from forging a line, moving the cursor or reordering text.
import { bigintAsText } from '../../support/json.js';

const UNSAFE = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;
const NOT_PLAIN_ASCII = /[^ -~]/;
const NEEDS_ESCAPING = /[^ !#-[\]-~]/;
const SHORT_ESCAPES: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/** Backslashes are doubled, so that two names never print alike. */
export function escapeText(text: string): string {
  return text.replaceAll('\\', '\\\\').replace(UNSAFE, (character) => SHORT_ESCAPES[character] ?? codeOf(character));
}

/** One line of JSON that parses back to the exact names. A bigint becomes a decimal string. */
export function jsonLine(value: object): string {
  // A replacer makes JSON.stringify several times slower.
  const text = JSON.stringify(value, Object.values(value).some(mayContainBigint) ? bigintAsText : undefined);
  return NOT_PLAIN_ASCII.test(text) ? text.replace(UNSAFE, codeOf) : text;
}

/** Escapes one string as `jsonLine` does, without its quotes, for lines that are printed by the million. */
export function jsonContent(text: string): string {
  return NEEDS_ESCAPING.test(text) ? JSON.stringify(text).slice(1, -1).replace(UNSAFE, codeOf) : text;
}

function mayContainBigint(field: unknown): boolean {
  return typeof field === 'bigint' || typeof field === 'object';
}

function codeOf(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}
