// Receives the answer to one request.
import type { Dispatcher } from 'undici';

const LONGEST_KEPT_BODY_BYTES = 2048;
const LOWER_CASE_BIT = 0x20;

/** Where the body of a 200 or 206 goes. */
export interface BodySink {
  /** True if `onData` copies what it needs, so that a piece may be overwritten afterwards. */
  readonly copiesData: boolean;
  onStart(answer: HttpAnswer): void;
  onData(piece: Buffer): void;
}

/** What a sink threw, kept apart from the errors of the connection. */
export class SinkError extends Error {}

export class HttpAnswer {
  /** The start of a body that went to no sink. */
  text = '';

  constructor(
    readonly status: number,
    private readonly rawHeaders: readonly Buffer[],
  ) {}

  /** `name` is in lower case. Gives '' for one that is not there. */
  header(name: string): string {
    const { rawHeaders } = this;
    for (let index = 0; index < rawHeaders.length; index += 2) {
      if (spells(rawHeaders[index] as Buffer, name)) return (rawHeaders[index + 1] as Buffer).toString('latin1');
    }
    return '';
  }
}

function spells(bytes: Buffer, name: string): boolean {
  if (bytes.length !== name.length) return false;
  for (let index = 0; index < name.length; index++) {
    if (((bytes[index] as number) | LOWER_CASE_BIT) !== name.charCodeAt(index)) return false;
  }
  return true;
}

/** What a connection wants to know of each answer. */
export interface AnswerListener {
  onHead(answer: HttpAnswer, sink: BodySink | undefined): void;
  onEnd(error?: Error): void;
}

export class AnswerReceiver implements Dispatcher.DispatchHandler {
  #answer!: HttpAnswer;

  constructor(
    private readonly listener: AnswerListener,
    private sink: BodySink | undefined,
    private readonly resolve: (answer: HttpAnswer) => void,
    private readonly reject: (error: Error) => void,
  ) {}

  onConnect(): void {}

  onHeaders(status: number, rawHeaders: Buffer[]): boolean {
    // An interim answer, which the real one follows.
    if (status < 200) return true;
    this.#answer = new HttpAnswer(status, rawHeaders);
    if (status !== 200 && status !== 206) this.sink = undefined;
    this.listener.onHead(this.#answer, this.sink);
    try {
      this.sink?.onStart(this.#answer);
    } catch (cause) {
      throw new SinkError('', { cause });
    }
    return true;
  }

  onData(piece: Buffer): boolean {
    const answer = this.#answer;
    try {
      if (this.sink) this.sink.onData(piece);
      else if (answer.status >= 300 && answer.text.length < LONGEST_KEPT_BODY_BYTES) answer.text += String(piece);
    } catch (cause) {
      throw new SinkError('', { cause });
    }
    return true;
  }

  onComplete(): void {
    this.listener.onEnd();
    this.resolve(this.#answer);
  }

  onError(error: Error): void {
    this.reject(error);
    this.listener.onEnd(error);
  }
}
