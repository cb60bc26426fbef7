// Why a line of a job file is not TOML, in words that say how to write it.
import { parse } from 'smol-toml';
import { FLAGS, type Flag } from '../arguments/flags.js';

/** Hard-to-see mistakes that word processors, web pages and Windows paths leave in a line. */
const HIDDEN_MISTAKES: [RegExp, string][] = [
  [/^[^"'#]*[\u00a0\u2007\u202f\u200b]/, 'this line has a no-break or zero-width space: type a plain one'],
  [/^[^"'#]*[\u2018\u2019\u201c\u201d]/, 'this line has curly quotes: type plain ones'],
  [/"[A-Za-z]:\\[^\\]/, 'a backslash in double quotes starts an escape: put a Windows path in single quotes'],
];
/** A setting as a command line, YAML or an INI file has it. */
const SETTING = /^\s*(?:--)?([a-z][a-z-]*)\s*[=:\s]?\s*(.*?)(?:\s+#.*)?\s*$/;

/** Unlike `syntaxHintFor`, this never quotes the line, so it is safe for a file of keys. */
export function hiddenMistakeIn(line: string): string | undefined {
  return HIDDEN_MISTAKES.find(([pattern]) => pattern.test(line))?.[1];
}

export function syntaxHintFor(line: string): string | undefined {
  const unseen = hiddenMistakeIn(line);
  if (unseen !== undefined || isToml(line)) return unseen;
  if (/^\s*(;|\/\/)/.test(line)) return 'a comment starts with #';
  if (/^\s*```/.test(line)) return 'this line is a Markdown fence: remove it';
  if (/^\s*\[jobs\.[^"'\]]+]/.test(line)) return 'put a name with such characters in quotes, as in [jobs."my job"]';
  const [, key = '', value = ''] = SETTING.exec(line) ?? [];
  const flag: Flag | undefined = Object.hasOwn(FLAGS, key) ? FLAGS[key as keyof typeof FLAGS] : undefined;
  if (!flag && key !== 'source' && key !== 'target') return undefined;
  if (flag?.kind === 'switch') return `write ${key} = ${/^["']?(no|off|false)/i.test(value) ? 'false' : 'true'}`;
  // A heartbeat URL is a secret, and so is a value with a password, so neither is quoted.
  if (key === 'heartbeat-url' || value.includes('@')) return `write ${key} = "…", with the value in quotes`;
  if (flag?.kind !== 'list') return value === '' ? undefined : `write ${key} = ${quoted(value)}`;
  const items = value.replace(/^\[|]$/g, '').split(',');
  return value.length < 2 ? undefined : `write ${key} = [${items.map(quoted).join(', ')}]`;
}

function quoted(value: string): string {
  const bare = value.trim().replace(/^["']|["']$/g, '');
  return bare.includes('\\') ? `'${bare}'` : `"${bare}"`;
}

function isToml(line: string): boolean {
  try {
    parse(line, { integersAsBigInt: true });
    return true;
  } catch {
    return false;
  }
}
