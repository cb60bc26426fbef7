// A file's name may hold anything. These keep it from forging a line, moving the cursor or reordering the text.

const UNSAFE = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;
const SHORT_ESCAPES: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/** Backslashes are doubled, so that two names never print alike. */
export function escapeText(text: string): string {
  return text.replaceAll('\\', '\\\\').replace(UNSAFE, (character) => SHORT_ESCAPES[character] ?? codeOf(character));
}

/** One line of JSON that parses back to the exact names. A bigint becomes a decimal string. */
export function jsonLine(value: object): string {
  const text = JSON.stringify(value, (_key, field: unknown) => (typeof field === 'bigint' ? String(field) : field));
  return text.replace(UNSAFE, codeOf);
}

function codeOf(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}
