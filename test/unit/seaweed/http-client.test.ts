import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { AnswerParser } from '../../../src/seaweed/network/http-answers.js';
import { HttpConnection } from '../../../src/seaweed/network/http-client.js';
import { RouteChanges } from '../../../src/seaweed/network/route-changes.js';
import { Random } from '../../support/random.js';

interface Answer {
  status: number;
  tag: string;
  body: string;
}

/** Bodies hold what looks like framing, so that a parser that loses its place finds something to take for an answer. */
const BODY_PARTS = ['\r\n', '\r\n\r\n', '0\r\n\r\n', 'HTTP/1.1 200 OK\r\nContent-Length: 1\r\n\r\nx', 'a', '\xff\0'];

function randomAnswer(random: Random): { answer: Answer; text: string } {
  const status = random.pick([200, 201, 204, 206, 404, 500]);
  const part = () => random.pick(BODY_PARTS).repeat(random.integer(1, 9));
  const parts = status === 204 ? [] : Array.from({ length: random.integer(0, 4) }, part);
  const answer = { status, tag: `${random.integer(0, 1e9)}`, body: parts.join('') };
  let text = random.pick(['', '', 'HTTP/1.1 100 Continue\r\n\r\n']);
  text += `HTTP/1.1 ${status}${random.pick(['', ' ', ' Some words'])}\r\nX-Content-Length: 7\r\nX-Note: etag: no\r\n`;
  text += `${random.pick(['etag:', 'ETag: ', 'Etag:\t'])}${answer.tag}${random.pick(['', ' '])}\r\n`;
  if (status === 204) return { answer, text: `${text}\r\n` };
  if (random.integer(0, 1) === 0)
    return { answer, text: `${text}Content-Length: ${answer.body.length}\r\n\r\n${answer.body}` };
  const chunks = parts.map((chunk) => `${chunk.length.toString(16)}${random.pick(['', ';a=b'])}\r\n${chunk}\r\n`);
  return {
    answer,
    text: `${text}Transfer-Encoding: chunked\r\n\r\n${chunks.join('')}0\r\n${random.pick(['', 'A: b\r\n'])}\r\n`,
  };
}

/** Feeds the text in pieces of random sizes, and overwrites each afterwards, as a socket's buffer is. */
function parse(text: string, random?: Random): { answers: Answer[]; isRefused: boolean } {
  const answers: Answer[] = [];
  let open: Answer;
  const parser = new AnswerParser({
    onHead: (head) => (open = { status: head.status, tag: head.etag, body: '' }),
    onBody: (bytes, start, end) => (open.body += bytes.toString('latin1', start, end)),
    onEnd: () => answers.push(open) > 0,
  });
  try {
    for (let at = 0, size; at < text.length; at += size) {
      size = random?.integer(1, random.pick([1, 7, 300])) ?? text.length;
      const piece = Buffer.from(text.slice(at, at + size), 'latin1');
      parser.push(piece);
      piece.fill('!');
    }
  } catch (error) {
    expect(String(error)).toContain('not valid HTTP/1.1');
    return { answers, isRefused: true };
  }
  return { answers, isRefused: false };
}

describe('the parser', () => {
  test('gives the same answers wherever the bytes are split, and none that is cut short', () => {
    for (let seed = 0; seed < 1000; seed++) {
      const random = new Random(seed);
      const made = Array.from({ length: 4 }, () => randomAnswer(random));
      const [text, answers] = [made.map((each) => each.text).join(''), made.map((each) => each.answer)];
      expect(parse(text, random), `seed ${seed}`).toEqual({ answers, isRefused: false });
      const cut = text.slice(0, -random.integer(1, made[3]!.text.length));
      expect(parse(cut, random), `seed ${seed}`).toEqual({ answers: answers.slice(0, 3), isRefused: false });
    }
  });

  test('takes damaged bytes alike however they are split, and keeps the answers before the damage', () => {
    let refusals = 0;
    for (let seed = 0; seed < 3000; seed++) {
      const random = new Random(seed);
      const [first, second, third] = Array.from({ length: 3 }, () => randomAnswer(random));
      const at = random.integer(0, second!.text.length - 1);
      const damage = random.pick(['', '\r', '\n', '\r\n', ' ', ':', '9', '-', '\0', '\xff']);
      const text =
        first!.text + second!.text.slice(0, at) + damage + second!.text.slice(at + random.integer(0, 2)) + third!.text;
      const whole = parse(text);
      expect(whole.answers[0], `seed ${seed}`).toEqual(first!.answer);
      expect(parse(text, random), `seed ${seed}`).toEqual(whole);
      if (whole.isRefused) refusals++;
    }
    expect(refusals).toBeGreaterThan(1000);
  });

  const OK = 'HTTP/1.1 200 OK\r\n';
  test.each([
    ['another protocol', 'SSH-2.0-OpenSSH\r\n'],
    ['a switch of protocol', 'HTTP/1.1 101 Switching\r\n\r\n'],
    ['two lengths', `${OK}Content-Length: 1\r\nContent-Length: 2\r\n\r\nab`],
    ['a length and chunks', `${OK}Content-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n`],
    ['a negative length', `${OK}Content-Length: -1\r\n\r\n`],
    ['a length beyond exact numbers', `${OK}Content-Length: 9007199254740993\r\n\r\n`],
    ['a body where none may be', 'HTTP/1.1 204 No Content\r\nContent-Length: 2\r\n\r\nab'],
    ['an unknown coding', `${OK}Transfer-Encoding: gzip\r\n\r\n`],
    ['a folded header', `${OK}A: b\r\n Content-Length: 1\r\n\r\na`],
    ['a space before the colon', `${OK}Content-Length : 1\r\n\r\na`],
    ['a bare line feed', `${OK}A: b\nContent-Length: 1\r\n\r\na`],
    ['a chunk longer than it says', `${OK}Transfer-Encoding: chunked\r\n\r\n1\r\nab\r\n0\r\n\r\n`],
    ['a head with no end', `${OK}A: ${'b'.repeat(70_000)}`],
  ])('refuses %s', (_, text) => expect(parse(text)).toEqual({ answers: [], isRefused: true }));
});

describe('a connection', () => {
  const answerTo = (path: string, header = '') =>
    `HTTP/1.1 200 OK\r\n${header}Content-Length: ${path.length}\r\n\r\n${path}`;

  /** `serve` gets the paths that came in one read. Gives each request's body, or 'failed'. */
  async function fetchAll(paths: string[], serve: (paths: string[], socket: Socket) => void): Promise<string[]> {
    const server = createServer((socket) =>
      socket.on('error', () => {}).on('data', (bytes) => serve(`${bytes}`.match(/(?<=GET )\S+/g) ?? [], socket)),
    );
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const connection = new HttpConnection({
      server: `127.0.0.1:${(server.address() as AddressInfo).port}`,
      context: undefined,
      verifiesServer: true,
      route: new RouteChanges(),
      depth: () => 8,
      onHead() {},
      onError() {},
    });
    onTestFinished(() => void (connection.close(), server.close()));
    const fetch = (path: string) => {
      const pieces: Buffer[] = [];
      const sink = { copiesData: false, onStart() {}, onData: (piece: Buffer) => void pieces.push(piece) };
      return connection.send({ method: 'GET', path, headers: '', body: undefined, sink }, true).then(
        () => pieces,
        () => [Buffer.from('failed')],
      );
    };
    return (await Promise.all(paths.map(fetch))).map((pieces) => `${Buffer.concat(pieces)}`);
  }

  test('gives each request its own body, which later reads leave alone', async () => {
    const paths = Array.from({ length: 100 }, (_, index) => `/${index}`);
    expect(
      await fetchAll(paths, (asked, socket) => socket.write(asked.map((path) => answerTo(path)).join(''))),
    ).toEqual(paths);
  });

  test('fails only the request whose answer is cut or malformed', async () => {
    const bodies = await fetchAll(['/a', '/cut', '/b', '/bad', '/c'], ([path], socket) => {
      if (path === '/cut') socket.end(answerTo(path).slice(0, -1));
      else if (path === '/bad') socket.write(`HTTP/1.1 two hundred\r\n\r\n${answerTo('/wrong')}`);
      else socket.write(answerTo(path!, 'Connection: close\r\n') + answerTo('/wrong'));
    });
    expect(bodies).toEqual(['/a', 'failed', '/b', 'failed', '/c']);
  });

  test('gives no request an answer that came before it was sent', async () => {
    const paths = Array.from({ length: 9 }, (_, index) => `/${index}`);
    const bodies = await fetchAll(paths, (asked, socket) =>
      socket.write([...asked, '/wrong'].map((path) => answerTo(path)).join('')),
    );
    expect(bodies).toEqual(paths);
  });

  test('reads a body that ends with the connection', async () => {
    const bodies = await fetchAll(['/a', '/b'], ([path], socket) => socket.end(`HTTP/1.0 200 OK\r\n\r\n${path}`));
    expect(bodies).toEqual(['/a', '/b']);
  });
});
