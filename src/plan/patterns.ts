import ignore, { type Ignore } from 'ignore';
import { isWithin, parentOf } from '../support/paths.js';

/** The library remembers every path that it is asked about, so it is replaced before that adds up. */
const QUESTIONS_PER_MATCHER = 50_000;

/** Globs as in .gitignore. What lies below a matching folder matches too. */
export class Patterns {
  readonly #patterns: readonly string[];
  #matcher: Ignore | undefined;
  #questions = 0;
  /** For each folder, the outermost match at or above it, or ''. That answers most questions about its contents. */
  readonly #folders = new Map<string, string>();
  #latestMatch = '';

  constructor(patterns: readonly string[]) {
    // A leading # would make the pattern a comment, which on a command line nobody means.
    this.#patterns = patterns.filter((pattern) => pattern.trim() !== '').map((pattern) => pattern.replace(/^#/, '\\#'));
  }

  get isEmpty(): boolean {
    return this.#patterns.length === 0;
  }

  matches(relativePath: string, isDirectory: boolean): boolean {
    if (this.isEmpty) return false;
    if (this.#latestMatch !== '' && relativePath !== this.#latestMatch && isWithin(relativePath, this.#latestMatch))
      return true;
    this.#latestMatch = this.#outermostMatch(parentOf(relativePath));
    return this.#latestMatch !== '' || this.#ask(relativePath, isDirectory);
  }

  #outermostMatch(folder: string): string {
    let match = folder === '/' ? '' : this.#folders.get(folder);
    if (match === undefined) {
      match = this.#outermostMatch(parentOf(folder)) || (this.#ask(folder, true) ? folder : '');
      if (this.#folders.size >= QUESTIONS_PER_MATCHER) this.#folders.clear();
      this.#folders.set(folder, match);
    }
    return match;
  }

  #ask(relativePath: string, isDirectory: boolean): boolean {
    if (!this.#matcher || this.#questions++ % QUESTIONS_PER_MATCHER === 0) {
      this.#matcher = ignore({ ignorecase: false, allowRelativePaths: true }).add(this.#patterns);
    }
    return this.#matcher.ignores(relativePath.slice(1) + (isDirectory ? '/' : ''));
  }

  /** False only if nothing below the folder can match. */
  mayMatchBelow(relativeFolder: string): boolean {
    const names = relativeFolder.slice(1).split('/');
    return this.#patterns.some((pattern) => {
      if (pattern.startsWith('!')) return false;
      // A pattern with no slash before its end matches at any depth.
      if (!pattern.slice(0, -1).includes('/')) return true;
      const parts = pattern.split('/').filter((part) => part !== '');
      const firstGlob = parts.findIndex((part) => /[*?[\\]/.test(part));
      return parts
        .slice(0, firstGlob < 0 ? undefined : firstGlob)
        .every((part, depth) => (names[depth] ?? part) === part);
    });
  }
}
