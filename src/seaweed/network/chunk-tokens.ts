// Chooses and signs the bearer tokens of chunk requests.
import { createHmac } from 'node:crypto';
import { remedyForMissing, remedyForWrong, type Access } from './access.js';
import type { Diagnosis } from './connection-faults.js';

const HEADER = Buffer.from('{"alg":"HS256","typ":"JWT"}').toString('base64url');
/** Longer than a request can wait behind others on its connection. */
const LIFETIME_SECONDS = 120;
/** Replicas check an upload's token after its last byte has come. */
const WRITE_LIFETIME_SECONDS = 3600;

export type TokenKind = 'filer' | 'assigned' | 'volume' | 'none';

export interface TokenNeed {
  readonly fileId: string;
  readonly writes: boolean;
  /** The token that came with the assignment, or ''. */
  readonly assignedToken: string;
}

export class ChunkTokens {
  /** A proxying filer wants its own token or, before 4.48, the volume server's. What worked last goes first. */
  readonly #accepted: { read?: TokenKind; write?: TokenKind } = {};
  /** Set once a server has accepted a write token that we signed. Ours then go before the master's short-lived one. */
  prefersSigning = false;
  #serverClockAheadMs = 0;
  #lastAssigned = { token: '', expiresAtMs: 0 };

  constructor(private readonly access: Access) {}

  /** The kinds of token to try in turn. Never empty. */
  candidates({ writes, assignedToken }: TokenNeed): TokenKind[] {
    const kinds: TokenKind[] = [];
    const canSign = this.#key('volume', writes) !== undefined;
    if (this.access.proxy && this.#key('filer', writes) !== undefined) kinds.push('filer');
    const signsFirst = canSign && this.prefersSigning;
    if (signsFirst) kinds.push('volume');
    if (assignedToken !== '' && !(canSign && this.#hasExpired(assignedToken))) kinds.push('assigned');
    if (canSign && !signsFirst) kinds.push('volume');
    if (kinds.length === 0) return ['none'];
    const accepted = this.#accepted[writes ? 'write' : 'read'];
    if (kinds[0] === 'filer' && accepted !== undefined && accepted !== 'filer') kinds.push(kinds.shift() as TokenKind);
    return kinds;
  }

  /** Tokens are signed for each request, so none is ever old. */
  token(kind: TokenKind, { fileId, writes, assignedToken }: TokenNeed): string {
    if (kind === 'none') return '';
    if (kind === 'assigned') return assignedToken;
    const lifetime = writes && kind === 'volume' ? WRITE_LIFETIME_SECONDS : LIFETIME_SECONDS;
    const exp = Math.floor(this.#serverNowMs() / 1000) + lifetime;
    // The ids of one assignment differ in a suffix, which the server leaves out when it compares.
    const claims = kind === 'filer' ? { exp } : { fid: fileId.replace(/_\d+$/, ''), exp };
    const signed = `${HEADER}.${Buffer.from(JSON.stringify(claims)).toString('base64url')}`;
    const signature = createHmac('sha256', this.#key(kind, writes) ?? '').update(signed);
    return `${signed}.${signature.digest('base64url')}`;
  }

  get canSignWrites(): boolean {
    return this.#key('volume', true) !== undefined;
  }

  /** Whether a refusal is explained by the assignment's token having run out. */
  isLate({ assignedToken }: TokenNeed): boolean {
    return assignedToken !== '' && !this.canSignWrites && this.#hasExpired(assignedToken);
  }

  noteAccepted(kind: TokenKind, { writes }: TokenNeed): void {
    this.#accepted[writes ? 'write' : 'read'] = kind;
  }

  /** Takes the `Date` header of a refusal: this machine's clock may be wrong. */
  noteServerTime(date: string): void {
    const serverMs = Date.parse(date);
    if (!Number.isNaN(serverMs)) this.#serverClockAheadMs = serverMs - Date.now();
  }

  /** Why every candidate was refused. */
  diagnose(need: TokenNeed): Diagnosis {
    const { access } = this;
    const { writes } = need;
    const suffix = writes ? 'key' : 'read.key';
    const names = { volume: `jwt.signing.${suffix}`, filer: `jwt.filer_signing.${suffix}` };
    if (this.isLate(need)) return { fault: 'failed', reason: 'the token of the assignment has expired (401)' };
    const kinds = access.proxy ? (['filer', 'volume'] as const) : (['volume'] as const);
    const action = writes ? 'write' : 'read';
    const settings = kinds.map((kind) => names[kind]);
    const hasKey = kinds.some((kind) => this.#key(kind, writes) !== undefined);
    return {
      fault: 'denied',
      reason: hasKey
        ? `it refuses the ${action} token (401); ${remedyForWrong(access, settings.join(' and '))}`
        : `it wants a ${action} token (401); ${remedyForMissing(access, settings.join(' or '))}`,
    };
  }

  #key(kind: 'filer' | 'volume', writes: boolean): string | undefined {
    return this.access.signingKeys?.[`${kind}${writes ? 'Write' : 'Read'}`];
  }

  #serverNowMs(): number {
    return Date.now() + this.#serverClockAheadMs;
  }

  /** Counts a token as expired one second early, because a `Date` header has no fraction. */
  #hasExpired(token: string): boolean {
    if (token !== this.#lastAssigned.token) {
      const claims = Buffer.from(token.split('.')[1] ?? '', 'base64url').toString();
      this.#lastAssigned = { token, expiresAtMs: Number(/"exp":(\d+)/.exec(claims)?.[1] ?? Infinity) * 1000 };
    }
    return this.#lastAssigned.expiresAtMs <= this.#serverNowMs() + 1000;
  }
}
