import { UsageError } from '../../support/errors.js';

export type Environment = Readonly<Record<string, string | undefined>>;

/** Fills in `${NAME}` and `${NAME:-fallback}`. `$${` stands for a plain `${`. */
export function expandVariables(text: string, environment: Environment): string {
  return text.replace(/\$\$\{|\$\{(?:([A-Za-z_]\w*)(?::-([^}]*))?\})?/g, (match, name?: string, fallback?: string) => {
    if (match === '$${') return '${';
    if (name === undefined) throw new UsageError('"${" starts no variable: write ${NAME}, or $${ for the plain text');
    // An empty variable in a path would make the job copy its parent.
    const value = (Object.hasOwn(environment, name) && environment[name]) || fallback;
    if (value !== undefined) return value;
    throw new UsageError(`the variable ${name} is unset or empty: set it, or write \${${name}:-fallback}`);
  });
}
